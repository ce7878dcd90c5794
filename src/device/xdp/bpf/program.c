/* The XDP card's program. `build` compiles it to program.o, which is checked in so that building
 * fibforge needs no BPF compiler. */
#include "forward.h"

SECTION("xdp.frags") int fibforge_card(struct xdp_md *frame) { return forward(frame, frame->ingress_ifindex); }

/* It calls no helper that the kernel keeps for programs under the GPL. */
char licence[] SECTION("license") = "unstated";
/* By this a test tells whether program.o is current. */
char source_digest[] SECTION("digest") = SOURCE_DIGEST;
