//! A running server with tokens, for the tests of the pages and the API.

use std::io::{Cursor, Read};

use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use crate::harness::Ledger;
use crate::sns_mock::Server;

pub struct Site<'l> {
    pub ledger: &'l Ledger,
    pub server: Server,
    pub http: reqwest::Client,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// For a zip or a workbook, all the files in it.
    pub text: String,
}

impl Reply {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("{self:?}"))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }
}

impl Ledger {
    pub fn token(&self, flags: &str) -> String {
        self.ok(&format!("token create {flags}")).stdout.trim().to_owned()
    }
}

impl<'l> Site<'l> {
    pub fn start(ledger: &'l Ledger, flags: &str) -> Self {
        let http = reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).build().unwrap();
        Self { ledger, server: Server::start(&mut ledger.command(&format!("serve {flags}"))), http }
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, format!("{}{path}", self.server.origin))
    }

    pub fn send(&self, request: RequestBuilder) -> Reply {
        self.ledger.runtime.block_on(async {
            let response = request.send().await.unwrap();
            let (status, headers, bytes) =
                (response.status().as_u16(), response.headers().clone(), response.bytes().await.unwrap());
            let mut unpacked = Vec::new();
            match zip::ZipArchive::new(Cursor::new(&bytes)) {
                Ok(mut zip) => (0..zip.len()).for_each(|at| drop(zip.by_index(at).unwrap().read_to_end(&mut unpacked))),
                Err(_) => unpacked.extend(&bytes),
            }
            Reply { status, headers, text: String::from_utf8_lossy(&unpacked).into_owned() }
        })
    }

    pub fn get(&self, token: &str, path: &str) -> Reply {
        self.send(self.request(Method::GET, path).bearer_auth(token))
    }

    pub fn post(&self, token: &str, path: &str, body: impl ToString) -> Reply {
        self.send(self.request(Method::POST, path).bearer_auth(token).body(body.to_string()))
    }

    /// As a browser sends one of our forms.
    pub fn submit(&self, token: &str, path: &str, form: &str) -> Reply {
        let request = self.request(Method::POST, path).header("cookie", self.cookie(token));
        self.send(request.header("origin", &self.server.origin).body(form.to_owned()))
    }

    pub fn sign_in(&self, token: &str) -> Reply {
        self.send(self.request(Method::POST, "/sign-in").body(format!("token={token}&back=//elsewhere.invalid")))
    }

    pub fn cookie(&self, token: &str) -> String {
        self.sign_in(token).header("set-cookie").split(';').next().unwrap().to_owned()
    }
}
