//! Exports, and what reads them. `.ci/hardware` runs the C reader and the engines on real tables.

mod commands;
mod engines;
mod export;
mod reader;
mod registers;
mod xdp;
