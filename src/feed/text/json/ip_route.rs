//! A route of `ip -j route`.
//!
//! The fields of an encapsulation stand among the route's own, and may repeat their names. So the
//! fields are read in order, as the words of the plain form are.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;

use serde::de::{Error, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::feed::text::hosts::ip_route::{self, KernelRoute};

/// A string that is copied only if it has escapes.
#[derive(Deserialize)]
struct Word<'a>(#[serde(borrow)] Cow<'a, str>);

#[derive(Deserialize)]
struct Via {
    host: IpAddr,
}

impl<'de> Deserialize<'de> for KernelRoute {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Fields)
    }
}

struct Fields;

impl<'de> Visitor<'de> for Fields {
    type Value = KernelRoute;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a route, as `ip -j route` prints")
    }

    fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<KernelRoute, M::Error> {
        let mut route = KernelRoute::default();
        while let Some(Word(key)) = map.next_key()? {
            let mut word = || map.next_value::<Word<'_>>().map(|word| word.0);
            match key.as_ref() {
                "dst" | "tos" | "table" | "type" if route.is_in_encapsulation() => {
                    map.next_value::<IgnoredAny>()?;
                }
                "type" => {
                    let kind = ip_route::route_type(&word()?);
                    route.kind =
                        Some(kind.ok_or_else(|| M::Error::custom("unknown type of route"))?);
                }
                "dst" => route.destination = Some(word()?.into()),
                "dev" => route.dev = Some(word()?.into()),
                "table" => route.is_selective |= !ip_route::is_main_table(&word()?),
                "pref" => route.preference = Some(ip_route::preference(&word()?)),
                "gateway" => route.gateway = map.next_value()?,
                "via" => route.via = Some(map.next_value::<Via>()?.host),
                "metric" => route.metric = map.next_value()?,
                "weight" => route.weight = map.next_value()?,
                "nexthops" => route.next_hops = map.next_value()?,
                "flags" => {
                    for Word(flag) in map.next_value::<Vec<Word<'_>>>()? {
                        route.flag(&flag);
                    }
                }
                other => {
                    route.is_selective |= ["from", "tos"].contains(&other);
                    route.flag(other);
                    map.next_value::<IgnoredAny>()?;
                }
            }
        }
        Ok(route)
    }
}
