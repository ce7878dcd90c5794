//! A whole AS path.

use std::{fmt, iter};

/// The values are the codes on the wire (RFC 4271, 4.3; RFC 5065, 3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SegmentKind {
    Set = 1,
    Sequence = 2,
    ConfederationSequence = 3,
    ConfederationSet = 4,
}

impl SegmentKind {
    const ALL: [Self; 4] = [
        Self::Set,
        Self::Sequence,
        Self::ConfederationSequence,
        Self::ConfederationSet,
    ];
}

/// A segment's first word has its kind above these bits, and in them how many ASes follow.
const COUNT_BITS: u32 = 24;

/// The segments of a path, side by side in one allocation.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct AsPath(Box<[u32]>);

impl AsPath {
    /// Empty segments are left out.
    pub fn new<S: IntoIterator<Item = u32>>(
        segments: impl IntoIterator<Item = (SegmentKind, S)>,
    ) -> Self {
        let mut words = Vec::new();
        for (kind, asns) in segments {
            let start = words.len();
            words.push(0);
            words.extend(asns.into_iter().take((1 << COUNT_BITS) - 1));
            match words.len() - start - 1 {
                0 => words.truncate(start),
                count => words[start] = (kind as u32) << COUNT_BITS | count as u32,
            }
        }
        Self(words.into())
    }

    pub fn segments(&self) -> impl Iterator<Item = (SegmentKind, &[u32])> {
        let mut rest = &*self.0;
        iter::from_fn(move || {
            let head = *rest.split_off_first()?;
            let kind = SegmentKind::ALL[(head >> COUNT_BITS) as usize - 1];
            let count = head % (1 << COUNT_BITS);
            Some((kind, rest.split_off(..count as usize)?))
        })
    }

    /// The AS that the route began in. A path that ends in a set has none (RFC 6811, section 2).
    pub fn origin(&self) -> Option<u32> {
        match self.segments().last()? {
            (SegmentKind::Sequence, asns) => asns.last().copied(),
            _ => None,
        }
    }

    pub fn contains(&self, asn: u32) -> bool {
        self.segments().any(|(_, asns)| asns.contains(&asn))
    }

    /// The memory that it points to.
    pub fn bytes(&self) -> usize {
        size_of_val(&*self.0)
    }
}

/// As routers and bgpdump print it: a set is `{1,2}`, and confederation segments are `(1 2)` and
/// `[1,2]`.
impl fmt::Display for AsPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (kind, asns)) in self.segments().enumerate() {
            let [open, separator, close] = match kind {
                SegmentKind::Sequence => ["", " ", ""],
                SegmentKind::Set => ["{", ",", "}"],
                SegmentKind::ConfederationSequence => ["(", " ", ")"],
                SegmentKind::ConfederationSet => ["[", ",", "]"],
            };
            let space = if index == 0 { "" } else { " " };
            let asns: Vec<String> = asns.iter().map(u32::to_string).collect();
            write!(f, "{space}{open}{}{close}", asns.join(separator))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::SegmentKind::{Sequence, Set};
    use super::*;

    #[test]
    fn a_path_that_ends_in_a_set_has_its_members_but_no_origin() {
        let plain = AsPath::new([(Sequence, vec![1, 2]), (Set, vec![])]);
        assert_eq!(plain.origin(), Some(2));

        let aggregate = AsPath::new([(Sequence, vec![1, 2]), (Set, vec![3, 4])]);
        assert_eq!(aggregate.origin(), None);
        assert_eq!(aggregate.to_string(), "1 2 {3,4}");
        assert!(aggregate.contains(3));
        assert!(!aggregate.contains((Set as u32) << COUNT_BITS | 2));
    }
}
