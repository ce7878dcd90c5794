//! Tests of the library and the command, from outside. One binary, so that they link once.

mod bmp;
mod cli;
mod compare;
mod compat;
mod config;
mod conformance;
mod daemons;
mod data;
mod fitting;
mod fleet;
mod format;
mod generate;
mod hardware;
mod inputs;
mod live;
mod memory;
mod monitoring;
mod mrt;
mod programs;
mod proof;
mod questions;
mod structure;
mod support;
mod tables;
mod text;
