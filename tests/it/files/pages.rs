//! An upload on the pages, from its refusal to taking it back out.

use reqwest::Method;

use super::{ORDERS, ledger};
use crate::harness::CLIENT;
use crate::site::{Reply, Site};

impl Site<'_> {
    /// Sends a form with a file, as a browser would.
    pub fn upload(&self, cookie: &str, path: &str, fields: &[(&str, &str)]) -> Reply {
        let part = |(name, value): &(&str, &str)| {
            let file = if *name == "file" { "; filename=\"march.csv\"" } else { "" };
            format!("--B\r\nContent-Disposition: form-data; name=\"{name}\"{file}\r\n\r\n{value}\r\n")
        };
        let request = self.request(Method::POST, path).header("cookie", cookie).header("origin", &self.server.origin);
        let body = fields.iter().map(part).collect::<String>() + "--B--\r\n";
        self.send(request.header("content-type", "multipart/form-data; boundary=B").body(body))
    }
}

fn hidden(page: &str, name: &str) -> String {
    let after = page.split(&format!("name=\"{name}\" value=\"")).nth(1).unwrap();
    after.split('"').next().unwrap().replace("&amp;", "&")
}

#[test]
fn an_upload_is_previewed_corrected_stored_and_taken_out() {
    let ledger = ledger();
    let token = ledger.token("--role operator ann");
    let site = Site::start(&ledger, &format!("--client {CLIENT}"));
    let cookie = site.cookie(&token);
    let submit = |fields: &[(&str, &str)]| site.upload(&cookie, "/upload/records", fields);

    let refused = submit(&[("dry_run", "true"), ("kind", "payment"), ("file", ORDERS)]);
    assert!(refused.status == 422 && refused.text.contains("<option value=\"Nr\">1: Nr"), "{refused:?}");
    let carried = hidden(&refused.text, "previewed");
    let choices = [("kind", "payment"), ("currency", "USD"), ("id_column", "Nr"), ("live_status", "held")];
    let form = [&choices[..], &[("name", "orders.csv"), ("previewed", &carried), ("save_layout", "shop")]].concat();

    // The choices have changed since the page was made, so they are previewed before anything is stored.
    let preview = submit(&[&form[..], &[("seen", &hidden(&refused.text, "seen"))]].concat()).text;
    assert!(preview.contains("Nothing is stored yet") && preview.contains("30.00"), "{preview}");
    assert!(ledger.rows("list records").is_empty());
    let (seen, unnamed) = (hidden(&preview, "seen"), &form[..form.len() - 1]);
    let misnamed = submit(&[unnamed, &[("save_layout", "my/shop"), ("seen", &seen)]].concat());
    assert!(misnamed.status == 422 && misnamed.text.contains("Store it"), "{misnamed:?}");
    assert_eq!(hidden(&misnamed.text, "save_layout"), "my/shop");
    let stored = submit(&[&form[..], &[("seen", &seen)]].concat()).text;
    assert!(stored.contains("Its breaks") && stored.contains("The layout shop is saved"), "{stored}");

    let batch = hidden(&stored, "batch");
    let breaks = site.get(&token, &format!("/upload/records?batch={batch}&only=breaks")).text;
    assert!(breaks.contains("A-2"), "{breaks}");
    let files = site.get(&token, "/upload/records").text;
    assert!(files.contains("orders.csv") && files.contains("<option value=\"shop\""), "{files}");
    assert!(!site.get(&token, "/upload/rates").text.contains("orders.csv"));

    let request = site.request(Method::POST, "/upload/records/retract").header("origin", &site.server.origin);
    assert_eq!(site.send(request.header("cookie", &cookie).body(format!("batch={batch}&reason=wrong"))).status, 303);
    assert!(ledger.rows("list records").is_empty());
    assert_eq!(site.get(&token, &format!("/upload/records?batch={batch}")).status, 404);
}
