//! Compiles BGP routes into the memory contents of hardware lookup engines, ships them to line
//! cards, and proves that they forward every address as the routes say.
//!
//! A [`Loader`] reads MRT dumps and text into one [`Fib`] a family. [`compile`] lays those out as
//! an [`Image`], a [`Dataplane`] answers lookups from the image, and [`verify`] compares the two.
//! A [`LiveTable`] takes route changes while other threads look up.
//! A [`Card`] is a dataplane behind gRPC, and a [`CardClient`] talks to one. The [`device`] module
//! makes your own hardware a card.
//!
//! ```
//! # #[cfg(feature = "routes")] {
//! use std::net::IpAddr;
//!
//! use fibforge::{Dataplane, Loader, Schemes};
//!
//! let text = "0.0.0.0/0 192.0.2.1\n10.0.0.0/8 drop\n2001:db8::/32 fe80::1%eth0\n";
//! let routes = Loader::new().read("example", text.as_bytes())?.finish()?;
//! let dataplane = Dataplane::new(fibforge::compile(&routes, &Schemes::default())?)?;
//!
//! let address: IpAddr = "10.1.2.3".parse()?;
//! assert_eq!(dataplane.lookup(address), Some(&fibforge::Hop::Drop));
//! assert!(fibforge::verify(&dataplane, &routes).passed());
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Features
//!
//! | feature | adds |
//! |---|---|
//! | none | the compilers, engines, verifier and [`LiveTable`]: pure Rust, with no async runtime |
//! | `routes` | [`Loader`], which reads MRT, BMP, FPM, captures and text |
//! | `full`, the default | [`Card`], [`CardClient`], [`device`] and the `fibforge` command |
//! | `etcd` | leader election for the command. Building it needs `protoc` |

// The lower modules hold items that only the upper ones use. The default build finds dead code.
#![cfg_attr(not(feature = "full"), allow(dead_code, unused_imports))]

#[cfg(feature = "full")]
mod card;
#[cfg(feature = "full")]
mod cli;
mod compiler;
#[cfg(feature = "full")]
pub mod device;
#[cfg(feature = "routes")]
mod feed;
mod fib;
mod image;
#[cfg(feature = "routes")]
mod ingest;
mod live;
#[cfg(feature = "full")]
mod netlink;
#[cfg(feature = "routes")]
mod rib;
mod route;
#[cfg(feature = "full")]
mod rpc;
mod scheme;
#[cfg(feature = "full")]
mod server;
#[cfg(feature = "full")]
mod tools;
mod verify;

#[cfg(feature = "full")]
pub use card::Card;
#[cfg(feature = "full")]
pub use cli::card_main;
#[cfg(feature = "full")]
#[doc(hidden)]
pub use cli::main;
pub use fib::{Fib, FibError};
pub use image::{Digest, Image, ImageError};
#[cfg(feature = "routes")]
pub use ingest::{LoadError, Loader};
pub use live::{LiveError, LiveReader, LiveTable, Snapshot};
pub use route::{Hop, HopId, HopTable, Key, KeyKind, Member, NO_ROUTE, ParseError, Prefix};
#[cfg(feature = "full")]
pub use rpc::{AnswerStream, Answers, CardClient, Credentials, Installed, MAX_BATCH, RpcError};
pub use scheme::dataplane::{Dataplane, Table};
pub use scheme::{CompileError, Scheme, SchemeError, Schemes, compile, range};
pub use verify::{Check, Difference, TableVerdict, Verdict, verify, verify_exhaustively};

/// Locks a mutex even after a panic under it: one failed request must not fail all later ones.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}
