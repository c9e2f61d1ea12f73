//! skewer as users run it, against real servers that each test starts and stops.

mod cluster;
mod connections;
mod dataset;
mod faults;
mod gates;
mod hit_ratios;
mod operations;
mod pools;
mod run;
mod shards;
mod support;
mod traces;
mod usage;
mod views;
mod workloads;
