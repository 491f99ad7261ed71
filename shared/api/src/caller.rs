//! Who is calling. `X-Forwarded-For` is never read: its left end is the caller's own text.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use rules::Error;
use rules::error::Problem;
use rules::history::{Actor, Caller, Human};
use runtime::{Runtime, log};

use crate::{Refusal, header_text};

const MAX_USER_AGENT_LENGTH: usize = 256;
const MAX_LOCALE_LENGTH: usize = 128;

/// What the gateway, or the dev server's socket, says of a request.
#[derive(Clone)]
pub struct Peer {
    pub ip: Option<IpAddr>,
    pub request_id: String,
}

/// The person behind a request: the peer, or whom the team's backend or CDN says it calls for.
pub struct Client {
    pub caller: Caller,
    /// The `Accept-Language` value.
    pub locale: String,
    /// Whether it came with `OTP_API_KEY`.
    pub is_backend: bool,
    /// What follows `Bearer` in `Authorization`.
    pub bearer: Option<String>,
}

impl Client {
    /// Whether the bearer token is the key in variable `name`.
    pub fn check_key(&self, runtime: &Runtime, name: &str) -> Result<(), Error> {
        if runtime.environment.key_matches(name, self.bearer.as_deref()) {
            Ok(())
        } else {
            Err(Error::InvalidToken)
        }
    }

    pub fn actor(&self) -> Actor<'_> {
        Actor { caller: &self.caller, locale: &self.locale }
    }

    /// The team's backend needs no Turnstile token.
    pub fn human(&self, turnstile_token: Option<String>) -> Human {
        if self.is_backend { Human::Vouched } else { Human::Claimed(turnstile_token) }
    }

    /// A body's `locale` comes first.
    pub fn locale_or(&self, chosen: Option<&str>) -> String {
        chosen.map_or_else(|| self.locale.clone(), |chosen| shortened(chosen, MAX_LOCALE_LENGTH))
    }
}

impl<S: Sync> FromRequestParts<S> for Client {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Refusal> {
        let header = |name| header_text(&parts.headers, name);
        let runtime = parts.extensions.get::<Arc<Runtime>>();
        let is_backend = runtime
            .is_some_and(|runtime| runtime.environment.key_matches("OTP_API_KEY", header("x-api-key")));
        let vouched = |name| header(name).filter(|_| is_backend);
        let ip: IpAddr = match if is_backend { client_ip(&parts.headers)? } else { None } {
            Some(ip) => ip,
            None => runtime
                .and_then(|runtime| address_from_proxy(runtime, &parts.headers))
                .or(parts.extensions.get::<Peer>().and_then(|peer| peer.ip))
                // Callers with no known address share one limit, and don't escape it.
                .unwrap_or(Ipv4Addr::UNSPECIFIED.into()),
        };
        let authorization = header("authorization").and_then(|text| text.split_once(' '));
        let bearer = authorization
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map(|(_, token)| token.trim().to_owned());
        let user_agent = vouched("x-client-user-agent").or(header("user-agent"));
        let user_agent = user_agent.map(|text| shortened(text, MAX_USER_AGENT_LENGTH));
        Ok(Self {
            caller: Caller { ip: Some(ip.to_canonical()), user_agent, relayed_for: None },
            locale: accept_language(&parts.headers),
            is_backend,
            bearer,
        })
    }
}

/// The address in `X-Client-Ip`. Believe it only from the team's backend.
pub fn client_ip(headers: &HeaderMap) -> Result<Option<IpAddr>, Error> {
    let parse =
        |text| address(text).map(|ip| ip.to_canonical()).ok_or(Error::bad("X-Client-Ip", Problem::NotAnIp));
    header_text(headers, "x-client-ip").map(parse).transpose()
}

/// The address that the team's CDN reports, if the request came through it.
fn address_from_proxy(runtime: &Runtime, headers: &HeaderMap) -> Option<IpAddr> {
    let name = runtime.settings.proxy.client_ip_header.as_deref()?;
    if !runtime.environment.key_matches("OTP_PROXY_KEY", header_text(headers, "x-proxy-key")) {
        return None;
    }
    let text = header_text(headers, name).unwrap_or_default();
    // CloudFront puts a port after IPv6 with no brackets, and the two together can pass for another address.
    let ip = match name {
        "cloudfront-viewer-address" => before_port(text).or_else(|| address(text)),
        _ => address(text),
    };
    if ip.is_none() {
        log::note_fault("proxy.client_ip_header: the proxy sent no single address in it");
    }
    ip
}

/// With or without a port, and with or without brackets.
fn address(text: &str) -> Option<IpAddr> {
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    let with_port = || text.parse::<SocketAddr>().ok().map(|socket| socket.ip());
    bare.parse().ok().or_else(with_port).or_else(|| before_port(text))
}

fn before_port(text: &str) -> Option<IpAddr> {
    let (ip, port) = text.rsplit_once(':')?;
    port.parse::<u16>().ok().and(ip.parse().ok())
}

pub fn accept_language(headers: &HeaderMap) -> String {
    shortened(header_text(headers, "accept-language").unwrap_or_default(), MAX_LOCALE_LENGTH)
}

fn shortened(text: &str, length: usize) -> String {
    text.chars().take(length).collect()
}
