//! What was agreed: Circle's fees, and the terms of the company's own records.

use serde::Deserialize;

use super::Policy;
use crate::model::Refusal;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fee {}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Records {}

pub(super) fn check(_policy: &Policy) -> Result<(), Refusal> {
    Ok(())
}
