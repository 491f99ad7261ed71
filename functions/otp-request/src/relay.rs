//! `/api/v1/relay`: the team's backend has us send a code that another service has made.

use std::sync::Arc;

use api::{AsSent, Body, Client, ErrorReply, FromField, Refusal, client_ip, idempotency_key, request_body};
use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use engine::{Relayed, Relays, Report, Request};
use rules::Error;
use rules::code::Code;
use rules::error::Problem;
use rules::history::Caller;
use rules::target::{Channel, ChannelChoice, Target};
use rules::time::{DAY, MINUTE};
use runtime::{Runtime, languages};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use uuid::Uuid;

const USUAL_LIFETIME: u32 = 5 * MINUTE;

pub type App = State<(Arc<Runtime>, Arc<Relays>)>;

pub struct Lifetime(u32);

impl FromField for Lifetime {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        let seconds =
            value.as_u64().and_then(|it| u32::try_from(it).ok()).filter(|it| (1..=DAY).contains(it));
        seconds.map(Self).ok_or(Error::bad(name, Problem::NotALifetime))
    }
}

request_body! {
    /// Give exactly one of `phone` and `email`.
    pub struct CodeToRelay {
        #[schema(value_type = Option<String>, example = "+447400123456")]
        "phone" => phone: Option<AsSent>,
        #[schema(value_type = Option<String>)]
        "email" => email: Option<AsSent>,
        #[schema(pattern = "^[A-Za-z0-9]{4,10}$", example = "482913")]
        "code" => code: String,
        /// A language tag. By default, `Accept-Language`, or else the language of the phone's country.
        "locale" => locale: Option<String>,
        /// By default `sms` for a phone and `email` for an address.
        "channel" => channel: Option<ChannelChoice>,
        /// The seconds for which the message says that the code lasts. By default 300.
        #[schema(value_type = Option<u32>, minimum = 1, maximum = 86400)]
        "expiresIn" => expires_in: Option<Lifetime>,
    }
}

request_body! {
    /// Give `id`, or else one of `phone` and `email` for the latest code that went there.
    pub struct EnteredCode {
        "id" => id: Option<Uuid>,
        #[schema(value_type = Option<String>)]
        "phone" => phone: Option<AsSent>,
        #[schema(value_type = Option<String>)]
        "email" => email: Option<AsSent>,
    }
}

#[derive(Serialize, ToSchema)]
pub struct CodeRelayed {
    /// Another code to the same target within ten minutes is a resend, and has the same id.
    id: Uuid,
    channel: Channel,
}

/// Send another service's code
///
/// It needs `OTP_API_KEY` as bearer. The code is not stored, and cannot be verified here.
#[utoipa::path(
    post, path = "/api/v1/relay", tag = "codes", operation_id = "relayCode", security(("bearer" = [])),
    params(
        ("X-Client-Ip" = Option<String>, Header, nullable = false, description = "The person's address."),
        ("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255,
            description = "A repeat with the same key and code gets the first reply, and sends nothing."),
    ),
    request_body = CodeToRelay,
    responses(
        (status = 200, description = "The code is on its way.", body = CodeRelayed),
        (status = "default", description = "A refusal.", body = ErrorReply),
    ),
)]
pub async fn relay(
    State((runtime, relays)): App,
    client: Client,
    headers: HeaderMap,
    body: Result<Body<CodeToRelay>, Refusal>,
) -> Result<Json<CodeRelayed>, Refusal> {
    client.check_key(&runtime, "OTP_API_KEY")?;
    let Body(body) = body?;
    let target = target(&runtime, &body.phone, &body.email)?;
    let code = Code::chosen(&body.code).ok_or(Error::bad("code", Problem::NotACode))?;
    // The peer is the team's server, and all of its people must not share one limit.
    let caller = Caller { ip: client_ip(&headers)?, ..Caller::default() };
    let idempotency =
        idempotency_key(&headers)?.map(|key| runtime.keyring.hash(&["relay", key, code.reveal()]));
    let relayed = Relayed {
        lasts_seconds: body.expires_in.map_or(USUAL_LIFETIME, |lifetime| lifetime.0),
        is_reported: relays.are_reported().await?,
    };
    let locale = locale_for(&target, client.locale_or(body.locale.as_deref()));
    let request = Request { idempotency, ..Request::relaying(code, relayed, &target, &locale, &caller) };
    let issued = relays.relay(&request.by(body.channel, &runtime.settings)).await?;
    Ok(Json(CodeRelayed { id: issued.challenge_id, channel: issued.channel }))
}

/// Say that a relayed code was entered
///
/// It needs `OTP_API_KEY` as bearer, and counts once however often it is said.
#[utoipa::path(
    post, path = "/api/v1/relay/verified", tag = "codes", operation_id = "reportRelayedCode", security(("bearer" = [])),
    request_body = EnteredCode,
    responses(
        (status = 204, description = "It has been counted, or there was nothing to count."),
        (status = "default", description = "A refusal.", body = ErrorReply),
    ),
)]
pub async fn verified(
    State((runtime, relays)): App,
    client: Client,
    body: Result<Body<EnteredCode>, Refusal>,
) -> Result<StatusCode, Refusal> {
    client.check_key(&runtime, "OTP_API_KEY")?;
    let Body(EnteredCode { id, phone, email }) = body?;
    let report = match id {
        Some(id) => Report::Id(id),
        None => Report::LatestTo(target(&runtime, &phone, &email)?),
    };
    relays.report(report).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// No browser is calling, so the phone's country is the next best guide.
pub fn locale_for(target: &Target, asked: String) -> String {
    let of_country = || languages::of_country(&target.line()?.country);
    Some(asked).filter(|asked| !asked.is_empty()).or_else(of_country).unwrap_or_default()
}

fn target(runtime: &Runtime, phone: &Option<AsSent>, email: &Option<AsSent>) -> Result<Target, Error> {
    let [phone, email] = [phone, email].map(|field| field.as_ref().map(AsSent::as_str));
    Target::from_fields(phone, email, runtime.settings.default_region.as_deref())
}
