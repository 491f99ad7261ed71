//! A challenge and a context, in Twilio's JSON.

use rules::challenge::{Challenge, IssuedCode, Status};
use rules::target::Channel;
use rules::time::Timestamp;
use serde_json::{Value, json};

use crate::call::Call;

/// Twilio's dates have no fraction.
fn date(at: Timestamp) -> String {
    Timestamp(at.epoch_seconds() * 1000).rfc3339().replace(".000", "")
}

fn channel(challenge: &Challenge, code: &IssuedCode) -> &'static str {
    match challenge.channel_of(code) {
        Channel::Voice => "call",
        other => other.into(),
    }
}

fn url(call: &Call, path: &str) -> String {
    format!("{}/v2/Services/{}{path}", call.app.runtime.public_url().unwrap_or_default(), call.service_sid)
}

pub fn service(call: &Call) -> Value {
    // A service is a table in the settings, and has no history.
    let now = date(call.app.runtime.now());
    json!({
        "sid": call.service_sid,
        "account_sid": call.account_sid,
        "friendly_name": call.policy.friendly_name.as_ref().unwrap_or(&call.app.runtime.settings.app_name),
        "code_length": call.policy.code_length,
        "custom_code_enabled": call.policy.allow_custom_code,
        "psd2_enabled": true,
        "do_not_share_warning_enabled": true,
        "skip_sms_to_landlines": !call.app.runtime.settings.guard.allowed_lines.contains(&rules::target::LineKind::Landline),
        "lookup_enabled": false,
        "dtmf_input_required": false,
        "verify_event_subscription_enabled": false,
        "tts_name": null, "push": null, "totp": null, "whatsapp": null, "default_template_sid": null,
        "date_created": now,
        "date_updated": now,
        "url": url(call, ""),
        "links": {"verifications": url(call, "/Verifications"), "verification_checks": url(call, "/VerificationCheck")},
    })
}

pub fn verification(call: &Call, challenge: &Challenge) -> Value {
    let attempt = |(place, code): (usize, &IssuedCode)| {
        let sid = format!("VL{:032x}", challenge.purpose.id.as_u128() ^ (place as u128 + 1));
        json!({"time": date(code.asked_at), "channel": channel(challenge, code), "attempt_sid": sid})
    };
    let mut resource = common(call, challenge);
    resource["send_code_attempts"] = challenge.codes.iter().rev().enumerate().map(attempt).collect();
    resource["lookup"] = json!({"carrier": null});
    resource["sna"] = Value::Null;
    resource["url"] = json!(url(call, &format!("/Verifications/VE{}", challenge.purpose.id.simple())));
    if resource["status"] == "pending" && challenge.attempts_remaining() == 0 {
        resource["status"] = json!("max_attempts_reached");
    }
    resource
}

pub fn check(call: &Call, challenge: &Challenge) -> Value {
    let mut resource = common(call, challenge);
    resource["sna_attempts_error_codes"] = json!([]);
    resource
}

fn common(call: &Call, challenge: &Challenge) -> Value {
    let (latest, payment) =
        (challenge.codes.first(), challenge.purpose.bind.as_deref().and_then(|bind| bind.split_once('\n')));
    let status = match challenge.status(call.app.runtime.now()) {
        Status::Pending | Status::Sent => "pending",
        Status::Verified => "approved",
        Status::Cancelled => "canceled",
        Status::Expired => "expired",
    };
    json!({
        "sid": format!("VE{}", challenge.purpose.id.simple()),
        "service_sid": call.service_sid,
        "account_sid": call.account_sid,
        "to": latest.and_then(|code| code.wording.spelled.as_deref()).unwrap_or(challenge.purpose.target.address()),
        "channel": latest.map(|code| channel(challenge, code)),
        "status": status,
        "valid": status == "approved",
        "amount": payment.map(|(amount, _)| amount),
        "payee": payment.map(|(_, payee)| payee),
        "date_created": date(challenge.created_at),
        "date_updated": date(challenge.verified_at.or(latest.map(|code| code.asked_at)).unwrap_or(challenge.created_at)),
    })
}
