//! skewer as users run it, against real servers that each test starts and stops.

mod cluster;
mod connections;
mod dataset;
mod faults;
mod hit_ratios;
mod operations;
mod pools;
mod run;
mod support;
mod traces;
mod usage;
mod workloads;
