//! Inputs as operators have them, damaged ones included.

mod addresses;
mod binary_cases;
mod capture;
mod forms;
mod fuzz;
mod limits;
mod manifest;
mod pastes;
mod pcap_bytes;
mod replay;
mod torn;
