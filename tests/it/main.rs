//! The product from outside: the real binary against real PostgreSQL. One test binary, for build time.

mod actions;
mod backup;
mod cases;
mod circle_mock;
mod crashes;
mod database;
mod generated;
mod harness;
mod import;
mod log;
mod manual;
mod reading;
mod real_input;
mod serve;
mod sns_mock;
mod statements;
mod sync;
