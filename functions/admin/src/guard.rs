//! Lifting the adaptive guard for a country or a network.

use api::{Body, ErrorReply, FromField, Refusal, request_body};
use axum::Json;
use rules::Error;
use rules::adaptive::Place;
use rules::error::Problem;
use rules::target::is_country;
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
        /// Any address in the /24 or the /48.
        "network" => network: Option<String>,
        /// By default 24. With 0, the trust ends now.
        #[schema(value_type = Option<u32>, maximum = 168)]
        "hours" => hours: Option<Hours>,
    }
}

#[derive(Serialize, ToSchema)]
pub struct Trusted {
    #[schema(format = DateTime)]
    until: String,
}

/// Keep the adaptive guard from doubting a country or a network
#[utoipa::path(post, path = "/admin/guard/trust", tag = "admin", operation_id = "trustPlace", security(("bearer" = [])), request_body = Trust, responses(
    (status = 200, description = "When the trust ends.", body = Trusted),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn trust(Call { app, admin }: Call, Body(body): Body<Trust>) -> Result<Json<Trusted>, Refusal> {
    let place = match (body.country.map(|code| code.trim().to_ascii_uppercase()), body.network) {
        (Some(code), None) if is_country(&code) => Place::Country(code),
        (None, Some(network)) => {
            let address = network.split('/').next().unwrap_or_default().trim().parse();
            Place::network_of(address.map_err(|_| Error::bad("network", Problem::NotAnIp))?)
        }
        _ => return Err(Error::bad("country", Problem::NotAPlace).into()),
    };
    let until = app.codes.trust(&admin, &place, body.hours.map_or(USUAL_HOURS, |hours| hours.0)).await?;
    Ok(Json(Trusted { until: until.rfc3339() }))
}
