//! `POST /functions/v1/otp-request`, and the routes that relay other services' codes.

mod relay;
mod supabase;

use std::sync::Arc;

use accounts::CodeRequests;
use api::{AsSent, Body, Client, EarlierCode, ErrorReply, Hint, Refusal, idempotency_key, request_body};
use axum::extract::State;
use axum::http::HeaderMap;
use axum::routing::post;
use axum::{Json, Router};
use delivery::Delivery;
use engine::{Relays, Request, Sent};
use rules::Error;
use rules::challenge::{Lane, Wording};
use rules::digest::fingerprint;
use rules::error::Limit;
use rules::target::{Channel, ChannelChoice, Target};
use runtime::Runtime;
use serde::Serialize;
use utoipa::{OpenApi, ToSchema};
use uuid::Uuid;

#[derive(OpenApi)]
#[openapi(paths(request_code, relay::relay, relay::verified))]
pub struct Api;

pub fn routes(runtime: &Arc<Runtime>, delivery: &Arc<Delivery>) -> Router {
    let requests = Arc::new(CodeRequests::new(runtime, delivery.clone()));
    Router::new()
        .route("/api/v1/relay", post(relay::relay))
        .route("/api/v1/relay/verified", post(relay::verified))
        .route("/hooks/supabase/send-sms", post(supabase::send_sms))
        .with_state((runtime.clone(), Arc::new(Relays::new(runtime, delivery.clone()))))
        .route("/functions/v1/otp-request", post(request_code))
        .with_state((runtime.clone(), requests))
}

request_body! {
    /// Give exactly one of `phone` and `email`.
    struct CodeRequest {
        /// As the person typed it.
        #[schema(value_type = Option<String>, example = "+44 7400 123456")]
        "phone" => phone: Option<AsSent>,
        #[schema(value_type = Option<String>)]
        "email" => email: Option<AsSent>,
        /// What the code is for: `signup`, `login`, `password_reset`, `2fa`, or one from the settings.
        #[schema(example = "signup")]
        "context" => context: String,
        /// By default `sms` for a phone and `email` for an address. `auto` chooses among `routing.auto`.
        "channel" => channel: Option<ChannelChoice>,
        /// A language tag. By default, `Accept-Language`.
        "locale" => locale: Option<String>,
        /// Text that the code is tied to. Verifying must repeat it, and the proof carries it.
        "bind" => bind: Option<String> [max 512],
        /// From the Turnstile widget. Needed only if the settings turn that check on.
        "turnstileToken" => turnstile_token: Option<String>,
        /// From an earlier verification or sign-in of the same target. A bad one is ignored.
        #[schema(value_type = Option<String>)]
        "deviceToken" => device_token: Hint,
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct CodeSent {
    challenge_id: Uuid,
    /// Seconds.
    expires_in: u32,
    #[schema(format = DateTime)]
    resend_available_at: String,
    /// Seconds until `resendAvailableAt`, for a device whose clock is wrong.
    resend_in: u32,
    code_length: usize,
    /// The one that took the code. It is `auto` if the context is queued, and the choice is still to be made.
    channel: ChannelChoice,
    /// Masked, such as `+44 •••• ••3456`.
    target: String,
    fallback: Fallback,
    /// Where voice calls are on: the channels that a resend may also choose.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    other_channels: Vec<Channel>,
    /// Present where the context is `known_only`: the code goes only if an account has the target.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    known_only: bool,
}

/// Empty, unless `OTP_FALLBACK_ENABLED` is on and nothing could be sent.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Fallback {
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    dev_otp: Option<String>,
    /// `no_provider` or `delivery_failed`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(nullable = false)]
    reason: Option<String>,
}

/// Send a code
///
/// Asking again after the cooldown is a resend: the same id, a new code, and a fresh lifetime and attempts.
#[utoipa::path(
    post, path = "/functions/v1/otp-request", tag = "codes", operation_id = "requestCode",
    params(("Idempotency-Key" = Option<String>, Header, nullable = false, max_length = 255,
        description = "A repeat with the same key and body gets the first reply, and sends nothing.")),
    request_body = CodeRequest,
    responses(
        (status = 200, description = "The code is on its way.", body = CodeSent),
        (status = "default", description = "A refusal.", body = ErrorReply),
    ),
)]
async fn request_code(
    State((runtime, requests)): State<(Arc<Runtime>, Arc<CodeRequests>)>,
    client: Client,
    headers: HeaderMap,
    Body(body): Body<CodeRequest>,
) -> Result<Json<CodeSent>, Refusal> {
    let locale = client.locale_or(body.locale.as_deref());
    let (policy, mut earlier_code) = (runtime.settings.context(&body.context), None);
    let reply = async {
        let device_token = body.device_token.0.clone();
        let request = request(&runtime, body, &client, idempotency_key(&headers)?)?;
        let is_undecided = request.is_auto && policy.is_some_and(|policy| policy.is_queued());
        let (target, mut other_channels) =
            (request.target.masked().to_owned(), channels_for(&runtime, &request));
        let sent = requests.request(request, client.bearer.as_deref(), device_token.as_deref()).await;
        if let (Err(Error::RateLimit { limit: Limit::Cooldown, retry_after }), Some(policy)) = (&sent, policy)
        {
            let age = policy.cooldown_seconds.saturating_sub(*retry_after);
            earlier_code = (age < policy.ttl_seconds).then(|| EarlierCode {
                target: target.clone(),
                code_length: policy.code_length,
                expires_in: policy.ttl_seconds - age,
            });
        }
        let Sent { issued, dev_code } = sent?;
        let can_call = other_channels.contains(&Channel::Voice);
        other_channels.retain(|channel| can_call && *channel != issued.channel);
        Ok(Json(CodeSent {
            other_channels,
            known_only: policy.is_some_and(|policy| policy.known_only),
            challenge_id: issued.challenge_id,
            expires_in: issued.expires_in,
            resend_available_at: issued.resend_at.rfc3339(),
            resend_in: issued.resend_in,
            code_length: issued.code_length,
            channel: if is_undecided { ChannelChoice::Auto } else { issued.channel.into() },
            target,
            fallback: Fallback {
                dev_otp: dev_code.map(|code| code.reveal().to_owned()),
                reason: issued.fallback_reason,
            },
        }))
    };
    let reply = reply.await;
    reply.map_err(|error| Refusal::in_locale(error, Some(locale)).with_earlier_code(earlier_code))
}

fn request(
    runtime: &Runtime,
    body: CodeRequest,
    client: &Client,
    idempotency_key: Option<&str>,
) -> Result<Request, Error> {
    let target = Target::from_fields(
        body.phone.as_ref().map(AsSent::as_str),
        body.email.as_ref().map(AsSent::as_str),
        runtime.settings.default_region.as_deref(),
    )?;
    let channel = body.channel.unwrap_or(target.default_channel().into());
    let (bind, locale) =
        (body.bind.as_deref().unwrap_or_default(), body.locale.as_deref().unwrap_or_default());
    let request = Request {
        idempotency: idempotency_key
            .map(|key| fingerprint(&[key, &body.context, channel.into(), bind, locale])),
        wording: Wording { locale: client.locale_or(body.locale.as_deref()), ..Wording::default() },
        channel: target.default_channel(),
        is_auto: false,
        target,
        context: body.context,
        private: false,
        lane: Lane::Public,
        owner: None,
        account: None,
        bind: body.bind,
        human: client.human(body.turnstile_token),
        caller: client.caller.clone(),
        limit_keys: Vec::new(),
        is_signed_in: false,
        withheld: false,
        code: None,
        relayed: None,
    };
    Ok(request.by(Some(channel), &runtime.settings))
}

fn channels_for(
    Runtime { settings, .. }: &Runtime,
    Request { target, context, .. }: &Request,
) -> Vec<Channel> {
    let is_open = |channel: &Channel| {
        settings.allows_line(target, *channel)
            && settings.context(context).is_some_and(|policy| settings.serves(target, *channel, policy))
    };
    [Channel::Sms, Channel::Whatsapp, Channel::Voice].into_iter().filter(is_open).collect()
}
