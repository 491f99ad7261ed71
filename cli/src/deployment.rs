//! Calls to a running Countersign, wherever it is.

use std::time::Duration;

use reqwest::header::{HeaderMap, HeaderValue};
use reqwest::{Client, Method, redirect};
use runtime::settings::{ServiceUrl, is_loopback};
use serde_json::{Value, json};
use url::Url;

use crate::outcome::{Exit, Stop};
use crate::terminal;

/// A little longer than API Gateway waits for a function.
const TIMEOUT: Duration = Duration::from_secs(35);

#[derive(clap::Args)]
pub struct Address {
    /// The deployment's address: the stack's ApiUrl, or that of `countersign dev`.
    #[arg(long, env = "OTP_URL", global = true)]
    url: Option<String>,
}

pub struct Deployment {
    base: Url,
    client: Client,
    headers: HeaderMap,
}

impl Address {
    pub fn deployment(&self) -> Result<Deployment, Stop> {
        let url =
            self.url.as_deref().ok_or_else(|| Stop::usage("name the deployment with --url or OTP_URL"))?;
        Deployment::at(url)
    }
}

impl Deployment {
    pub fn at(url: &str) -> Result<Self, Stop> {
        let url = ServiceUrl::try_from(url.to_owned())
            .map_err(|reason| Stop::usage(format!("the address {reason}")))?;
        let base = Url::parse(url.as_str()).map_err(Stop::usage)?;
        // A redirect could carry a code to a host that nobody chose.
        let mut client =
            Client::builder().redirect(redirect::Policy::none()).timeout(TIMEOUT).user_agent("countersign");
        if base.host_str().is_some_and(is_loopback) {
            client = client.no_proxy();
        }
        if base.scheme() == "http" {
            client = client.tls_certs_only([]);
        }
        Ok(Self { base, client: client.build().map_err(Stop::usage)?, headers: HeaderMap::new() })
    }

    pub fn with_key(mut self, header: &'static str, key: &str) -> Result<Self, Stop> {
        let value =
            HeaderValue::from_str(key).map_err(|_| Stop::usage("the key must be one line of text"))?;
        self.headers.insert(header, value);
        Ok(self)
    }

    pub fn is_local(&self) -> bool {
        self.base.host_str().is_some_and(is_loopback)
    }

    pub async fn get(&self, path: &[&str]) -> Result<Value, Stop> {
        self.get_page(path, None).await
    }

    pub async fn get_page(&self, path: &[&str], cursor: Option<&str>) -> Result<Value, Stop> {
        self.call(Method::GET, path, cursor, None).await
    }

    /// Fields that are null are left out.
    pub async fn post(&self, path: &[&str], mut body: Value) -> Result<Value, Stop> {
        if let Some(fields) = body.as_object_mut() {
            fields.retain(|_, value| !value.is_null());
        }
        self.call(Method::POST, path, None, Some(body)).await
    }

    async fn call(
        &self,
        method: Method,
        path: &[&str],
        cursor: Option<&str>,
        body: Option<Value>,
    ) -> Result<Value, Stop> {
        let mut url = self.base.clone();
        // As segments, so that no id can name another route.
        url.path_segments_mut()
            .map_err(|()| Stop::usage("the address has no path"))?
            .pop_if_empty()
            .extend(path);
        if let Some(cursor) = cursor {
            url.query_pairs_mut().append_pair("cursor", cursor);
        }
        let mut request = self.client.request(method, url).headers(self.headers.clone());
        if let Some(body) = &body {
            request = request.json(body);
        }
        let response = request.send().await.map_err(|error| self.unreachable(&error))?;
        let status = response.status();
        let bytes = response.bytes().await.map_err(|error| self.unreachable(&error))?;
        let reply: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        match status.as_u16() {
            204 => Ok(json!({})),
            200..300 if reply.is_object() => Ok(reply),
            _ if reply["error"]["code"].is_string() => Err(refusal(&reply["error"])),
            429 => Err(Stop::refused("the gateway is throttling requests; try again")),
            _ => Err(Stop::unreachable(format!(
                "{} answered HTTP {status}, and not as Countersign does; check the address and the function's log",
                self.origin()
            ))),
        }
    }

    fn unreachable(&self, error: &reqwest::Error) -> Stop {
        let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
        let cause = causes.last().map(ToString::to_string).unwrap_or_default();
        Stop::unreachable(format!("no answer from {}: {cause}", self.origin()))
    }

    fn origin(&self) -> String {
        self.base.origin().ascii_serialization()
    }
}

fn refusal(error: &Value) -> Stop {
    let mut message = format!("{} ({}", terminal::cell(&error["message"]), terminal::cell(&error["code"]));
    for name in ["field", "attemptsRemaining", "retryAfter"].into_iter().filter(|name| !error[name].is_null())
    {
        message += &format!(", {name} {}", terminal::cell(&error[name]));
    }
    let exit = if error["code"] == "OTP_UNAVAILABLE" { Exit::Unreachable } else { Exit::Refused };
    Stop { exit, message: message + ")", error: error.clone() }
}
