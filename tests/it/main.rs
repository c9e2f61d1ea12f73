//! skewer as users run it, against real servers that each test starts and stops.

mod churn;
mod cluster;
mod combinations;
mod connections;
mod dataset;
mod faults;
mod foreign_data;
mod gates;
mod hit_ratios;
mod incidents;
mod launchers;
mod numbers;
mod operations;
mod other_servers;
mod pools;
mod run;
mod sentinel;
mod shards;
mod support;
mod tls;
mod traces;
mod usage;
mod views;
mod warnings;
mod workloads;
