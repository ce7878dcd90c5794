"""Runs examples/python/card.py with one fault, which `fibforge conform` must find.

Example:
  python faulty.py echo 127.0.0.1:50051
"""

import argparse

from card import Card, serve


class Trusting(Card):
    """Reports the digest that the last patch promised, without a look at its own bytes."""

    def apply(self, patch, image):
        self.carry_out(patch, image)
        image.promised = patch.result

    def carry_out(self, patch, image):
        super().apply(patch, image)

    def digest_of(self, image):
        return getattr(image, "promised", None) or super().digest_of(image)


class Echo(Trusting):
    """Applies no step."""

    def carry_out(self, patch, image):
        pass


class Lossy(Trusting):
    """Drops the last write of the first patch that has one."""

    has_dropped = False

    def carry_out(self, patch, image):
        writes = [index for index, step in enumerate(patch.steps) if step.HasField("write")]
        if writes and not self.has_dropped:
            del patch.steps[writes[-1]]
            self.has_dropped = True
        super().carry_out(patch, image)


class Anarchy(Card):
    """Takes a write from anyone."""

    def admit_install(self, header):
        pass

    def admit_controller(self, election_id, name):
        pass


FAULTS = {"echo": Echo, "lossy": Lossy, "anarchy": Anarchy}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("fault", choices=FAULTS)
    parser.add_argument("listen", metavar="HOST:PORT")
    args = parser.parse_args()
    serve(FAULTS[args.fault](), args.listen)


if __name__ == "__main__":
    main()
