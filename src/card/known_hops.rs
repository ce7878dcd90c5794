//! Which hop ids a client has been told the meaning of, so that a stream names each only once.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Weak};

use crate::route::{HopId, HopTable, NO_ROUTE, hop_or_dash};
use crate::rpc::{Call, Charge, Exhausted};

/// What an entry of a reply's map takes besides its text.
const ENTRY_BYTES: usize = 48;

/// An id, and a hash of the hop that the client was told it stands for.
type Mention = (HopId, u64);

/// It keeps hashes and not the hops themselves, or each idle stream would keep an old table alive.
pub(super) struct KnownHops {
    call: Call,
    /// The hops as they were at the client's last reply.
    hops: Weak<HopTable>,
    /// Indexed by hop id.
    is_known: Vec<bool>,
    mentions: Vec<Mention>,
    hasher: RandomState,
    /// For `is_known` and `mentions`.
    charge: Charge,
}

impl KnownHops {
    pub fn new(call: &Call) -> Self {
        Self {
            call: call.clone(),
            hops: Weak::new(),
            is_known: Vec::new(),
            mentions: Vec::new(),
            hasher: RandomState::new(),
            charge: call.charge(),
        }
    }

    /// Names those of `ids` that the client has not met, or knows by an earlier meaning. After an
    /// error, the call must end.
    pub fn introduce(
        &mut self,
        hops: &Arc<HopTable>,
        ids: &[HopId],
    ) -> Result<BTreeMap<HopId, String>, Exhausted> {
        if self.hops.as_ptr() != Arc::as_ptr(hops) {
            self.move_to(hops)?;
        }
        let mut introduced = BTreeMap::new();
        for &id in ids {
            if self.is_known.get(id as usize) == Some(&false) {
                introduced.insert(id, self.mention(hops, id)?);
            }
        }
        Ok(introduced)
    }

    #[cold]
    fn mention(&mut self, hops: &HopTable, id: HopId) -> Result<String, Exhausted> {
        let hop = hops.get(id);
        let text = hop_or_dash(hop).to_string();
        self.call.reserve_reply(ENTRY_BYTES + text.capacity())?;
        self.charge_for(self.is_known.len(), self.mentions.len() + 1)?;
        self.is_known[id as usize] = true;
        self.mentions.push((id, self.hasher.hash_one(hop)));
        Ok(text)
    }

    /// Moves on to `hops`, and forgets the ids that mean something else there.
    fn move_to(&mut self, hops: &Arc<HopTable>) -> Result<(), Exhausted> {
        let ids = hops.last_id() as usize + 1;
        self.charge_for(ids, self.mentions.len())?;
        self.mentions.retain(|&(id, hash)| {
            id <= hops.last_id() && hash == self.hasher.hash_one(hops.get(id))
        });
        self.is_known = vec![false; ids];
        self.is_known[NO_ROUTE as usize] = true;
        for &(id, _) in &self.mentions {
            self.is_known[id as usize] = true;
        }
        self.hops = Arc::downgrade(hops);
        Ok(())
    }

    fn charge_for(&mut self, ids: usize, mentions: usize) -> Result<(), Exhausted> {
        // The list of mentions grows by doubling.
        self.charge
            .raise_to(ids + 2 * mentions * size_of::<Mention>())
    }
}
