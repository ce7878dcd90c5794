//! Routers, timers and targets, run through the real core, queue and runner on a made-up clock.

mod lab;
mod routers;
mod sources;
mod targets;
