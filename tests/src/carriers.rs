//! Stand-ins for Twilio, Meta, Cloudflare and a team's own endpoints. Each refuses what the real one refuses.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::{Json, Router};
use base64::prelude::*;
use serde_json::{Value, json};

use crate::{Server, Setup, text};

pub const TWILIO_TOKEN: &str = "twilio-secret-7f3a";
pub const META_TOKEN: &str = "meta-secret-91bc";
pub const META_APP_SECRET: &str = "meta-app-secret";
/// In place of a status: never answer.
pub const HANG: u16 = 0;

#[derive(Clone, Debug)]
pub struct Received {
    /// `twilio`, `twilio_verify`, `meta`, `http`, `webhook`, `telegram` or `turnstile`.
    pub by: &'static str,
    pub path: String,
    pub headers: BTreeMap<String, String>,
    pub raw: String,
    /// The form or the JSON.
    pub body: Value,
    /// The id in the reply.
    pub id: String,
}

#[derive(Default)]
struct Log {
    received: Vec<Received>,
    scripted: BTreeMap<&'static str, VecDeque<(u16, Value)>>,
    retry_after: Option<String>,
}

pub struct Carriers {
    log: Arc<Mutex<Log>>,
    pub server: Server,
}

impl Carriers {
    pub async fn start() -> Self {
        let log = Arc::<Mutex<Log>>::default();
        Self { server: Server::start(Router::new().fallback(receive).with_state(log.clone())).await, log }
    }

    /// `settings`, in which `CARRIERS` stands for this server, with every provider set up to call it.
    pub fn setup(&self, settings: &str) -> Setup {
        Self::setup_at(&self.server.url, settings)
    }

    /// For a relay in front of this server.
    pub fn setup_at(url: &str, settings: &str) -> Setup {
        let providers = r#"
            [providers]
            twilio = { account_sid = "AC1", from = "+12015550123", content_sid = "HXen", content_sids = { es = "HXes" }, base_url = "CARRIERS" }
            twilio_verify = { service_sid = "VA1", base_url = "CARRIERS/" }
            meta = { phone_number_id = "106", template = "code", languages = ["en_US", "es_ES"], base_url = "CARRIERS/v23.0" }
            http = { base_url = "CARRIERS/http" }"#;
        Setup::new(&format!("{settings}\n{providers}").replace("CARRIERS", url))
            .variable("TWILIO_AUTH_TOKEN", TWILIO_TOKEN)
            .variable("WHATSAPP_TOKEN", META_TOKEN)
            .variable("WHATSAPP_APP_SECRET", META_APP_SECRET)
            .variable("TURNSTILE_SECRET", "turnstile-secret")
    }

    /// The next answer of `service`, in place of its usual one.
    pub fn answer(&self, service: &'static str, status: u16, body: Value) {
        self.log.lock().unwrap().scripted.entry(service).or_default().push_back((status, body));
    }

    /// The `Retry-After` of every answer from now on.
    pub fn ask_to_wait(&self, retry_after: &str) {
        self.log.lock().unwrap().retry_after = Some(retry_after.to_owned());
    }

    /// What came since this was last asked.
    pub fn take(&self) -> Vec<Received> {
        std::mem::take(&mut self.log.lock().unwrap().received)
    }

    #[track_caller]
    pub fn one(&self) -> Received {
        let [only] = self.take().try_into().expect("exactly one request");
        only
    }

    pub fn take_names(&self) -> Vec<&'static str> {
        self.take().iter().map(|received| received.by).collect()
    }
}

async fn receive(State(log): State<Arc<Mutex<Log>>>, uri: Uri, headers: HeaderMap, raw: String) -> Response {
    let by = match uri.path() {
        "/2010-04-01/Accounts/AC1/Messages.json" | "/2010-04-01/Accounts/AC1/Calls.json" => "twilio",
        "/token" => "oauth",
        path if path.starts_with("/v2/Services/VA1/Verifications") => "twilio_verify",
        "/v23.0/106/messages" => "meta",
        "/turnstile/v0/siteverify" => "turnstile",
        path if path.starts_with("/bot") => "telegram",
        "/http" => "http",
        "/webhook" => "webhook",
        _ => "nobody",
    };
    let headers: BTreeMap<String, String> =
        headers.iter().map(|(name, value)| (name.to_string(), value.to_str().unwrap().into())).collect();
    let body = match headers.get("content-type").map(String::as_str) {
        Some("application/x-www-form-urlencoded") if by.starts_with("twilio") || by == "oauth" => {
            json!(serde_urlencoded::from_str::<BTreeMap<String, String>>(&raw).unwrap())
        }
        Some("application/json") if !by.starts_with("twilio") => serde_json::from_str(&raw).unwrap(),
        _ => Value::Null,
    };
    let received = Received {
        by,
        path: uri.path().into(),
        headers,
        raw,
        body,
        id: uuid::Uuid::new_v4().simple().to_string(),
    };
    let scripted = log.lock().unwrap().scripted.entry(by).or_default().pop_front();
    let (status, reply) = scripted.unwrap_or_else(|| usual(&received));
    log.lock().unwrap().received.push(received);
    if status == HANG {
        tokio::time::sleep(Duration::from_secs(3600)).await;
    }
    let retry_after = log.lock().unwrap().retry_after.clone().map(|value| [("retry-after", value)]);
    (StatusCode::from_u16(status).unwrap(), [("location", "/elsewhere")], retry_after, Json(reply))
        .into_response()
}

fn usual(request: &Received) -> (u16, Value) {
    let Received { body, id, .. } = request;
    let authorization = request.headers.get("authorization").map_or("", String::as_str);
    match request.by {
        "twilio" | "twilio_verify"
            if authorization
                != format!("Basic {}", BASE64_STANDARD.encode(format!("AC1:{TWILIO_TOKEN}"))) =>
        {
            (401, json!({"code": 20003}))
        }
        "twilio" => twilio_error(body)
            .map_or((201, json!({"sid": id, "status": "queued"})), |code| (400, json!({"code": code}))),
        "twilio_verify" if body["Status"] == "approved" => (200, json!({"status": "approved"})),
        "twilio_verify" if body["Status"] == "canceled" => (404, json!({"code": 20404})),
        "twilio_verify"
            if is_e164(&body["To"], "")
                && body["Channel"].is_string()
                && body["CustomCode"].as_str().is_some_and(|code| (4..=10).contains(&code.len())) =>
        {
            (201, json!({"sid": id}))
        }
        "twilio_verify" => (400, json!({"code": 60200})),
        "meta" if authorization != format!("Bearer {META_TOKEN}") => (401, json!({"error": {"code": 190}})),
        "meta" if is_authentication_template(body) => (200, json!({"messages": [{"id": id}]})),
        "meta" => (400, json!({"error": {"code": 131008}})),
        "turnstile" => {
            (200, json!({"success": body["secret"] == "turnstile-secret" && body["response"] == "human"}))
        }
        "oauth" if body["grant_type"] == "client_credentials" && body["client_secret"] == "client-secret" => {
            (200, json!({"access_token": "smtp-token", "expires_in": 3600}))
        }
        "oauth" => (401, json!({"error": "invalid_client"})),
        "http" | "webhook" | "telegram" => (200, json!({"ok": true})),
        _ => (404, json!({})),
    }
}

fn is_e164(number: &Value, scheme: &str) -> bool {
    number
        .as_str()
        .and_then(|text| text.strip_prefix(scheme)?.strip_prefix('+'))
        .is_some_and(|digits| digits.parse::<u64>().is_ok())
}

fn twilio_error(form: &Value) -> Option<u32> {
    let scheme = if text(&form["To"]).starts_with("whatsapp:") { "whatsapp:" } else { "" };
    let variables = serde_json::from_str::<Value>(form["ContentVariables"].as_str().unwrap_or_default())
        .unwrap_or_default();
    let checks = [
        (is_e164(&form["To"], scheme), 21211),
        (is_e164(&form["From"], scheme) || form["MessagingServiceSid"].is_string(), 21910),
        (!scheme.is_empty() || form["Body"].is_string() || form["Twiml"].is_string(), 21602),
        (
            scheme.is_empty()
                || (form["ContentSid"].is_string() && variables["1"].is_string() && form["Body"].is_null()),
            21656,
        ),
    ];
    checks.into_iter().find(|(holds, _)| !holds).map(|(_, code)| code)
}

fn is_authentication_template(message: &Value) -> bool {
    let [body, button] = [0, 1].map(|place| &message["template"]["components"][place]);
    message["messaging_product"] == "whatsapp"
        && message["template"]["name"] == "code"
        && json!([body["type"], button["type"], button["sub_type"], button["index"]])
            == json!(["body", "button", "url", "0"])
        && body["parameters"][0]["text"].is_string()
        && body["parameters"] == button["parameters"]
}
