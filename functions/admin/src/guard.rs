//! Trusting or blocking a country or a network.

use api::{Body, ErrorReply, FromField, Refusal, request_body};
use axum::Json;
use rules::Error;
use rules::error::Problem;
use rules::rulings::{Area, Ruling};
use rules::time::Timestamp;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::access::Call;

const MOST_HOURS: u32 = 7 * 24;
const USUAL_HOURS: u32 = 24;

pub struct Hours(u32);

impl FromField for Hours {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        let hours =
            value.as_u64().and_then(|hours| u32::try_from(hours).ok()).filter(|hours| *hours <= MOST_HOURS);
        hours.map(Self).ok_or(Error::bad(name, Problem::NotUpTo { limit: MOST_HOURS as usize }))
    }
}

request_body! {
    /// Give `country` or `network`.
    pub struct Trust {
        #[schema(example = "FR")]
        "country" => country: Option<String>,
        /// An address or a range, which is widened to a /24 or a /48 if it is narrower.
        "network" => network: Option<String>,
        /// By default 24. With 0, it ends now.
        #[schema(value_type = Option<u32>, maximum = 168)]
        "hours" => hours: Option<Hours>,
    }
}

/// It has `country` or `network`.
#[derive(Serialize, ToSchema)]
#[schema(as = Trusted)]
pub struct Ruled {
    #[serde(skip_serializing_if = "Option::is_none")]
    country: Option<String>,
    /// The range that it really covers.
    #[serde(skip_serializing_if = "Option::is_none")]
    network: Option<String>,
    #[schema(format = DateTime)]
    until: String,
}

#[derive(Serialize, ToSchema)]
pub struct InForce {
    trusted: Vec<Ruled>,
    blocked: Vec<Ruled>,
}

impl Ruled {
    fn of((area, until): (&Area, Timestamp)) -> Self {
        let (name, is_country) = (area.to_string(), matches!(area, Area::Country(_)));
        Self {
            country: is_country.then(|| name.clone()),
            network: (!is_country).then_some(name),
            until: until.rfc3339(),
        }
    }
}

/// What is trusted or blocked, and until when
#[utoipa::path(get, path = "/admin/guard", tag = "admin", operation_id = "getGuard", security(("bearer" = [])), responses(
    (status = 200, description = "What is in force.", body = InForce),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn in_force(Call { app, admin }: Call) -> Result<Json<InForce>, Refusal> {
    let rulings = app.codes.rulings(&admin).await?;
    let listed = |ruling| rulings.in_force(ruling, app.runtime.now()).map(Ruled::of).collect();
    Ok(Json(InForce { trusted: listed(Ruling::Trust), blocked: listed(Ruling::Block) }))
}

/// Keep the adaptive guard from doubting a country or a network
#[utoipa::path(post, path = "/admin/guard/trust", tag = "admin", operation_id = "trustPlace", security(("bearer" = [])), request_body = Trust, responses(
    (status = 200, description = "What is trusted, and until when.", body = Ruled),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn trust(call: Call, Body(body): Body<Trust>) -> Result<Json<Ruled>, Refusal> {
    Ok(Json(rule(call, Ruling::Trust, body).await?))
}

/// Refuse the paid sends to a country or from a network
///
/// It applies within a minute, whatever `guard.adaptive` is, and outweighs any trust.
#[utoipa::path(post, path = "/admin/guard/block", tag = "admin", operation_id = "blockPlace", security(("bearer" = [])), request_body = Trust, responses(
    (status = 200, description = "What is blocked, and until when.", body = Ruled),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn block(call: Call, Body(body): Body<Trust>) -> Result<Json<Ruled>, Refusal> {
    Ok(Json(rule(call, Ruling::Block, body).await?))
}

async fn rule(Call { app, admin }: Call, ruling: Ruling, body: Trust) -> Result<Ruled, Error> {
    let area = match (body.country, body.network) {
        (Some(code), None) => Area::country(&code).map_err(|problem| Error::bad("country", problem))?,
        (None, Some(range)) => Area::network(&range).map_err(|problem| Error::bad("network", problem))?,
        _ => return Err(Error::bad("country", Problem::NotAPlace)),
    };
    let until = app.codes.rule(&admin, ruling, &area, body.hours.map_or(USUAL_HOURS, |it| it.0)).await?;
    Ok(Ruled::of((&area, until)))
}
