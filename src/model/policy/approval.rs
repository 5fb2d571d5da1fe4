//! What waits for a second person.

use serde::Deserialize;

use super::Policy;
use crate::model::Refusal;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Approval {}

pub(super) fn check(_policy: &Policy) -> Result<(), Refusal> {
    Ok(())
}
