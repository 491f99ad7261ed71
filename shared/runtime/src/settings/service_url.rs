//! The address of an outside service.

use serde::Deserialize;
use url::{Host, Url};

/// HTTPS, since codes and credentials go there. Plain HTTP is allowed only to this machine.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct ServiceUrl(String);

impl TryFrom<String> for ServiceUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let url = Url::parse(text.trim()).map_err(|_| "must be a URL, starting with https://")?;
        match url.scheme() {
            "https" => Ok(Self(url.into())),
            "http" if url.host_str().is_some_and(is_loopback) => Ok(Self(url.into())),
            _ => Err("must start with https://, unless it is on this machine"),
        }
    }
}

impl ServiceUrl {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The URL, or else `default`, ready to have a path put after it.
    pub fn base<'a>(url: &'a Option<Self>, default: &'a str) -> &'a str {
        url.as_ref().map_or(default, |url| url.0.trim_end_matches('/'))
    }
}

pub fn is_loopback(host: &str) -> bool {
    match Host::parse(host) {
        Ok(Host::Domain(name)) => name == "localhost",
        Ok(Host::Ipv4(ip)) => ip.is_loopback(),
        Ok(Host::Ipv6(ip)) => ip.is_loopback(),
        Err(_) => false,
    }
}
