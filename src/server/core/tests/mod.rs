//! Routers, timers and targets, run through the real core, queue and runner on a made-up clock.

mod drift;
mod failover;
mod guard;
mod history;
mod lab;
mod many_tables;
mod resolve;
mod resync;
mod routers;
mod sessions;
mod simulation;
mod sources;
mod tables;
mod targets;
