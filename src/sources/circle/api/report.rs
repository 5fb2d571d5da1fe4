//! Asking for a day's statement. Asking again gives the same report.

use chrono::NaiveDate;
use serde_json::json;

use crate::model::Id;
use crate::sources::circle::reader;
use crate::sources::json;

pub const REPORTS: &str = "/v1/reports";

/// One way to ask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form {
    pub report_type: &'static str,
    has_timeframe: bool,
}

const MINT: Form = Form { report_type: "camt053", has_timeframe: false };

/// Circle's pages give two names for this type, and ask for a timeframe only "where the type supports it".
const MANAGED: [Form; 4] = [
    Form { report_type: "camt_managed", has_timeframe: true },
    Form { report_type: "camt053_managed", has_timeframe: true },
    Form { report_type: "camt_managed", has_timeframe: false },
    Form { report_type: "camt053_managed", has_timeframe: false },
];

/// Every form, the likeliest first. A key is refused those of the other product.
pub fn forms(is_managed: bool) -> Vec<Form> {
    let mut forms = MANAGED.to_vec();
    forms.insert(if is_managed { forms.len() } else { 0 }, MINT);
    forms
}

impl Form {
    pub fn request(self, day: NaiveDate) -> serde_json::Value {
        let mut request = json!({"reportType": self.report_type, "date": day});
        if self.has_timeframe {
            request["timeframe"] = "daily".into();
        }
        request
    }
}

#[derive(Debug)]
pub struct Report {
    pub id: Id,
    pub has_failed: bool,
}

pub fn read_report(body: &str) -> Option<Report> {
    let report = |reply: &json::Object<'_>| {
        let data = reply.object("data")?;
        let has_failed = reader::word(&data, "status").is_some_and(|status| status == "failed");
        Some(Report { id: reader::id(&data, "id").ok()??, has_failed })
    };
    json::with_object(body, report).ok()?
}
