//! For the tests of the papers' worked examples.

use std::sync::Arc;

use crate::image::Memory;
use crate::{Dataplane, Fib, Hop, KeyKind, Prefix, Schemes};

/// An IPv4 table from `PREFIX PORT` pairs, separated by commas.
pub(super) fn routes(list: &str) -> Fib {
    let mut routes = Vec::new();
    for pair in list
        .split([',', '\n'])
        .map(str::trim)
        .filter(|pair| !pair.is_empty())
    {
        let (prefix, port) = pair.split_once(' ').unwrap();
        routes.push((
            prefix.parse::<Prefix>().unwrap(),
            port.trim().parse::<Hop>().unwrap(),
        ));
    }
    Fib::new(KeyKind::Ipv4, routes).unwrap()
}

/// One table, compiled and opened.
pub(super) struct Example(pub Dataplane);

impl Example {
    pub fn new(fib: &Fib, scheme: &str) -> Self {
        let schemes = Schemes::default().with(fib.kind(), scheme.parse().unwrap());
        let tables = std::slice::from_ref(fib);
        let dataplane = Dataplane::new(crate::compile(tables, &schemes).unwrap()).unwrap();
        assert!(crate::verify(&dataplane, tables).passed());
        Self(dataplane)
    }

    pub fn memory(&self, role: &str) -> &Arc<Memory> {
        let image = self.0.image();
        &image.memories[image.tables[0]
            .memories
            .iter()
            .find(|(other, _)| other == role)
            .unwrap()
            .1]
    }

    /// The port that an id stands for, or `*`.
    pub fn port(&self, id: u64) -> String {
        self.0.tables()[0]
            .hops()
            .get(id as u32)
            .map_or("*".into(), ToString::to_string)
    }

    pub fn figures(&self) -> super::Figures {
        self.0.tables()[0].engine().figures(&[])
    }

    pub fn statistic(&self, name: &str) -> f64 {
        self.figures()
            .statistics
            .iter()
            .find(|statistic| statistic.name == name)
            .unwrap()
            .value
    }

    /// Each read of a lookup, as `lookup --trace` prints it.
    pub fn trace(&self, address: &str) -> Vec<String> {
        self.0.tables()[0]
            .trace(address.parse().unwrap())
            .1
            .iter()
            .map(ToString::to_string)
            .collect()
    }
}
