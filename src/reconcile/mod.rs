//! Holds the books against outside evidence.
//!
//! Each of the `checks` is a pure rule. The `runner` gives it the facts that came and went, keeps what it files, and writes the
//! links and breaks that it finds, with their history. The `queue` reads the breaks back, with what people have made of them.

pub mod checks;

pub mod facts;
mod findings;
mod master;
mod matcher;
mod policy;
pub mod queue;
mod runner;
mod terms;
pub mod wallet;
pub mod wallets;

pub use findings::Episode;
pub use master::{Master, master};
pub use policy::{PolicyVersion, policy, policy_at};
pub use runner::{FINDINGS, Runner, consult, digest};

pub use terms::allocation_start;
