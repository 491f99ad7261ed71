//! Writes of the history. Each is harmless to repeat.

use rules::history::{AUDIT_RETENTION, Audit, Dispatch, Event, ProviderResult, Receipt};
use rules::time::{DAY, Timestamp};
use runtime::random;

use crate::keys::BY_OWNER;
use crate::{Key, Write};

const RETENTION: u32 = 7 * DAY;

pub fn event(event: &Event) -> Write {
    Write::put(Key::event(&event.target, event.challenge_id, event.at, &random::id()), event)
        .kept_until(event.at.plus(RETENTION))
}

pub fn audit(audit: &Audit) -> Write {
    Write::put(Key::audit(audit, &random::id()), audit).kept_until(audit.at.plus(AUDIT_RETENTION))
}

pub fn dispatch(dispatch: &Dispatch) -> Write {
    let Dispatch {
        at,
        target,
        challenge_id,
        tried_before,
        result: ProviderResult { route, message_id, .. },
        ..
    } = dispatch;
    // Twilio Verify gives every resend the same id, and sends no receipts to look it up by.
    let id = message_id
        .clone()
        .filter(|id| !id.is_empty() && !route.is_twilio_verify())
        .unwrap_or_else(random::id);
    Write::merge(Key::dispatch(&route.provider, &id), dispatch)
        .listed(BY_OWNER, Key::dispatch_of_target(target, *challenge_id, *at, tried_before.len()))
        .kept_until(at.plus(RETENTION))
}

/// Goes on the dispatch's item, which it creates if it got there first. Refused if it is a repeat.
pub fn receipt(dispatch: Key, receipt: &Receipt, now: Timestamp) -> Write {
    let write = Write::update(dispatch)
        .set("#ttl = if_not_exists(#ttl, :ttl)")
        .value(":ttl", now.plus(RETENTION).epoch_seconds());
    let (field, write) = match receipt {
        Receipt::InTransit => ("inTransitAt", write),
        Receipt::Delivered => ("deliveredAt", write),
        Receipt::Refunded => ("refundedAt", write),
        Receipt::Complained => ("complainedAt", write),
        Receipt::Undelivered(failure) => (
            "undeliveredAt",
            write.with("undeliveredBecause", &failure.detail).with("isFinal", failure.is_final()),
        ),
    };
    write.when(format!("attribute_not_exists(#{field})")).with(field, now)
}
