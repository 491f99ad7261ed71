//! The figures behind the charts, and the record of what admins did.

use std::collections::BTreeMap;

use api::{ErrorReply, Refusal};
use axum::Json;
use axum::extract::RawQuery;
use rules::Error;
use rules::error::Problem;
use rules::history::Audit;
use rules::pumping::period;
use rules::time::{DAY, HOUR, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::Call;
use crate::cursor::{Cursor, parameter};

const WEEK_HOURS: u32 = 7 * 24;
const AUDIT_DAYS: u32 = rules::history::AUDIT_RETENTION / DAY;

#[derive(Serialize, ToSchema)]
pub struct Hour {
    at: String,
    /// Names such as `sent|sms|GB|sns`, `seconds|30`, `refused|cooldown` and `sign_in|pwd`.
    counts: BTreeMap<String, i64>,
    /// What the `sent`, `refunded` and `stopped` counts come to, by the same names, at the prices in the settings.
    costs: BTreeMap<String, f64>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Record {
    at: String,
    action: String,
    result: String,
    actor: Option<String>,
    subject: Option<String>,
    ip: Option<String>,
    user_agent: Option<String>,
    /// On the last record of a page of `/admin/audit`, if there are older ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    cursor: Option<String>,
}

impl Record {
    pub fn of(Audit { at, action, result, actor, subject, caller, .. }: Audit) -> Self {
        Self {
            at: at.rfc3339(),
            action,
            result,
            actor,
            subject,
            ip: caller.ip.map(|ip| ip.to_string()),
            user_agent: caller.user_agent,
            cursor: None,
        }
    }
}

/// Counts for each hour of the last week
#[utoipa::path(get, path = "/admin/statistics", tag = "admin", operation_id = "getStatistics", security(("bearer" = [])), responses(
    (status = 200, description = "168 hours, oldest first.", body = Vec<Hour>),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn statistics(Call { app, admin }: Call) -> Result<Json<Vec<Hour>>, Refusal> {
    let mut counts = app.codes.statistics(&admin, WEEK_HOURS).await?;
    let now = period(app.runtime.now(), HOUR);
    let cost = |(name, count): (&String, &i64)| {
        Some((name.clone(), *count as f64 * engine::price_of_count(name, &app.runtime.settings.prices)?))
    };
    let hour = |hour: i64| {
        let counts = counts.remove(&hour).unwrap_or_default();
        Hour {
            at: Timestamp(hour * 3_600_000).rfc3339(),
            costs: counts.iter().filter_map(cost).collect(),
            counts,
        }
    };
    Ok(Json((now + 1 - i64::from(WEEK_HOURS)..=now).map(hour).collect()))
}

/// What admins did on one UTC day
#[utoipa::path(get, path = "/admin/audit", tag = "admin", operation_id = "getAudit", security(("bearer" = [])), params(("daysAgo" = Option<u32>, Query, nullable = false, maximum = 90), ("cursor" = Option<String>, Query, nullable = false)), responses(
    (status = 200, description = "The day's newest 100 records, or those before `cursor`, newest first.", body = Vec<Record>),
    (status = "default", description = "A refusal.", body = ErrorReply),
))]
pub async fn audit(Call { app, admin }: Call, query: RawQuery) -> Result<Json<Vec<Record>>, Refusal> {
    let days_ago = parameter(&query, "daysAgo").unwrap_or("0");
    let days_ago: u32 = days_ago
        .parse()
        .ok()
        .filter(|days| *days <= AUDIT_DAYS)
        .ok_or(Error::bad("daysAgo", Problem::NotUpTo { limit: AUDIT_DAYS as usize }))?;
    let page = app.codes.admins_actions(&admin, days_ago, Cursor::place(&Cursor::in_query(&query)?)).await?;
    let mut records: Vec<Record> = page.rows.into_iter().map(Record::of).collect();
    if let Some(last) = records.last_mut() {
        last.cursor = Cursor::at(page.cursor);
    }
    Ok(Json(records))
}
