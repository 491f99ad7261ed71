//! Finding challenges, and telling one's story. The views name each field, so that no hash can ride along.

use api::{Body, ErrorReply, FromField, PathId, Refusal, request_body, text_of};
use axum::Json;
use axum::extract::RawQuery;
use engine::Timeline;
use rules::Error;
use rules::challenge::{Challenge, Status};
use rules::error::Problem;
use rules::history::{Dispatch, EventKind, Receipts};
use rules::target::Channel;
use rules::time::Timestamp;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::access::Call;
use crate::cursor::Cursor;
use crate::step::Step;
use crate::targets::{self, Standing};

request_body! {
    pub struct Search {
        /// A phone number or an address, as anyone would type it.
        "target" => target: Option<String>,
        /// A status, or `open` for `pending` and `sent`.
        #[schema(value_type = Option<String>)]
        "status" => status: Option<Statuses>,
        #[schema(value_type = Option<String>)]
        "cursor" => cursor: Option<Cursor>,
    }
}

pub struct Statuses(Vec<Status>);

#[derive(Serialize, ToSchema)]
pub struct Found {
    /// Newest first.
    challenges: Vec<Summary>,
    /// Present if there may be more, even after an empty page.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<String>,
    /// Present if a target was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    standing: Option<Standing>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Summary {
    challenge_id: Uuid,
    context: String,
    target: String,
    status: Status,
    channel: Option<Channel>,
    created_at: String,
    expires_at: String,
    verified_at: Option<String>,
    verified_by: Option<Uuid>,
    attempts_remaining: u32,
}

/// The newest 100 records, or those before a `cursor`. Each list is oldest first.
#[derive(Serialize, ToSchema)]
pub struct Story {
    #[serde(flatten)]
    summary: Summary,
    requests: Vec<Step>,
    attempts: Vec<Step>,
    dispatches: Vec<Sending>,
    /// Present if there are older ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct Sending {
    at: String,
    provider: String,
    channel: Channel,
    message_id: Option<String>,
    /// `failed`, `accepted`, or the weightiest of the receipts.
    status: &'static str,
    detail: Option<String>,
    receipts: Vec<ReceiptView>,
}

#[derive(Serialize, ToSchema)]
struct ReceiptView {
    at: String,
    status: &'static str,
}

const STATUSES: &[&str] = &["open", "pending", "sent", "verified", "expired", "cancelled"];

impl FromField for Statuses {
    fn from_field(field: &'static str, value: &Value) -> Result<Self, Error> {
        let unknown = |_| Error::bad(field, Problem::UnknownValue { allowed: STATUSES });
        Ok(Self(match text_of(field, value)? {
            "open" => vec![Status::Pending, Status::Sent],
            name => vec![name.parse().map_err(unknown)?],
        }))
    }
}

/// Recent challenges, or one target's
#[utoipa::path(post, path = "/admin/challenges/search", tag = "admin", operation_id = "searchChallenges", security(("bearer" = [])), request_body = Search, responses(
    (status = 200, description = "A page of challenges.", body = Found),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn search(Call { app, admin }: Call, Body(search): Body<Search>) -> Result<Json<Found>, Refusal> {
    let target = search.target.map(|typed| app.target(&typed)).transpose()?;
    let statuses = search.status.as_ref().map(|wanted| wanted.0.as_slice());
    let (found, cursor) = app
        .codes
        .search(&admin, target.as_ref(), statuses, Cursor::place(&search.cursor).map(str::to_owned))
        .await?;
    let challenges = found.iter().map(|challenge| Summary::of(challenge, app.runtime.now())).collect();
    let standing = match &target {
        Some(target) => Some(targets::standing(&app, target, None).await?),
        None => None,
    };
    Ok(Json(Found { challenges, cursor, standing }))
}

/// One challenge's whole story
#[utoipa::path(get, path = "/admin/challenges/{id}", tag = "admin", operation_id = "getChallenge", security(("bearer" = [])), params(("id" = Uuid, Path), ("cursor" = Option<String>, Query, nullable = false)), responses(
    (status = 200, description = "The challenge.", body = Story),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn story(
    Call { app, admin }: Call,
    PathId(id): PathId,
    query: RawQuery,
) -> Result<Json<Story>, Refusal> {
    let engine::Story { challenge, timeline: Timeline { events, dispatches, cursor } } =
        app.codes.story(&admin, id, Cursor::place(&Cursor::in_query(&query)?)).await?;
    let steps = |kind| events.iter().rev().filter(|event| event.kind == kind).filter_map(Step::of).collect();
    Ok(Json(Story {
        summary: Summary::of(&challenge, app.runtime.now()),
        requests: steps(EventKind::Request),
        attempts: steps(EventKind::Attempt),
        dispatches: dispatches.into_iter().rev().map(Sending::of).collect(),
        cursor: Cursor::at(cursor),
    }))
}

/// Cancel an open challenge
#[utoipa::path(post, path = "/admin/challenges/{id}/cancel", tag = "admin", operation_id = "cancelChallenge", security(("bearer" = [])), params(("id" = Uuid, Path)), responses(
    (status = 200, description = "The challenge.", body = Summary),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn cancel(Call { app, admin }: Call, PathId(id): PathId) -> Result<Json<Summary>, Refusal> {
    Ok(Json(Summary::of(&app.codes.cancel(&admin, id).await?, app.runtime.now())))
}

impl Summary {
    fn of(challenge: &Challenge, now: Timestamp) -> Self {
        Self {
            challenge_id: challenge.purpose.id,
            context: challenge.purpose.context.clone(),
            target: challenge.purpose.target.address().to_owned(),
            status: challenge.status(now),
            channel: challenge.codes.first().map(|code| challenge.channel_of(code)),
            created_at: challenge.created_at.rfc3339(),
            expires_at: challenge.expires_at.rfc3339(),
            verified_at: challenge.verified_at.map(Timestamp::rfc3339),
            verified_by: challenge.verified_by,
            attempts_remaining: challenge.attempts_remaining(),
        }
    }
}

impl Sending {
    fn of((Dispatch { at, result, .. }, said): (Dispatch, Receipts)) -> Self {
        let by_weight = [
            ("in_transit", said.in_transit_at),
            ("undelivered", said.undelivered_at),
            ("delivered", said.delivered_at),
            ("complained", said.complained_at),
        ];
        let receipts: Vec<ReceiptView> = by_weight
            .into_iter()
            .filter_map(|(status, at)| Some(ReceiptView { at: at?.rfc3339(), status }))
            .collect();
        Self {
            at: at.rfc3339(),
            provider: result.route.provider,
            channel: result.route.channel,
            message_id: result.message_id,
            status: receipts
                .last()
                .map_or(if result.failure.is_some() { "failed" } else { "accepted" }, |receipt| {
                    receipt.status
                }),
            detail: result.failure.map(|failure| failure.detail).or(said.undelivered_because),
            receipts,
        }
    }
}
