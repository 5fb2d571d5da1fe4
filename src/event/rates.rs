//! The body that holds exchange rates, as they were read.

use serde::{Deserialize, Serialize};

use crate::model::Quote;

/// No two are for one day and pair.
#[derive(Serialize, Deserialize)]
pub struct Rates {
    pub version: u32,
    pub rates: Vec<Quote>,
}
