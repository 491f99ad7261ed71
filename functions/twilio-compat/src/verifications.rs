//! Creating, fetching, updating and checking a verification.

use api::Client;
use axum::Json;
use axum::body::Body;
use axum::http::StatusCode;
use engine::{Guess, Request, Subject};
use rules::Error;
use rules::challenge::Wording;
use rules::code::Code;
use rules::history::Caller;
use rules::target::ChannelChoice;
use runtime::languages;
use runtime::settings::Settings;
use serde_json::Value;

use crate::call::Call;
use crate::fault::Fault;
use crate::form::Form;
use crate::resources;

/// Those from `RiskCheck` on are ignored: it could only weaken the guard, and the rest name things kept at Twilio.
const CREATE: [&str; 15] = [
    "To",
    "Channel",
    "Locale",
    "CustomFriendlyName",
    "CustomCode",
    "AppHash",
    "Amount",
    "Payee",
    "DeviceIp",
    "RateLimits",
    "RiskCheck",
    "Tags",
    "ChannelConfiguration",
    "TemplateSid",
    "TemplateCustomSubstitutions",
];
const MAX_NAME_LENGTH: usize = 64;

pub async fn create(call: Call, body: Body) -> Result<(StatusCode, Json<Value>), Fault> {
    let form = Form::read(body, &CREATE).await?;
    let checked = |name, is_good: &dyn Fn(&str) -> bool, why| match form.get(name) {
        Some(text) if !is_good(text) => Err(Fault::invalid(name, why)),
        text => Ok(text.map(str::to_owned)),
    };
    let is_short = |text: &str| text.chars().count() <= MAX_NAME_LENGTH;
    let is_code = |code: &str| Code::chosen(code).is_some();
    checked("CustomCode", &|_| call.policy.allow_custom_code, "this service does not allow custom codes")?;
    // Every call comes from the team's server, so only this can say whose it is.
    let ip = form
        .get("DeviceIp")
        .map(str::parse)
        .transpose()
        .map_err(|_| Fault::invalid("DeviceIp", "it is not an IP address"))?;
    let target = call.target(form.required("To")?)?;
    let of_country = || languages::of_country(&target.line()?.country);
    let channel = channel(form.required("Channel")?)?;
    let request = Request {
        limit_keys: form.limit_keys(&call)?,
        wording: Wording {
            locale: checked("Locale", &is_short, "it is too long")?.or_else(of_country).unwrap_or_default(),
            spelled: form.spelled().filter(|spelled| spelled != target.address()),
            app_name: checked("CustomFriendlyName", &is_short, "it is too long")?,
            app_hash: checked("AppHash", &Settings::is_app_hash, "it must be 11 characters of Base64")?,
        },
        bind: form.bind()?,
        code: checked("CustomCode", &is_code, "it must be 4 to 10 letters or digits")?.map(Code::drawn),
        ..Request::private(&target, &call.service_sid, "", &Caller { ip, ..Caller::default() })
    };
    let request = request.by(Some(channel), &call.app.runtime.settings);
    let issued = call.app.requests.request(&request).await.map_err(Fault::of_send)?.issued;
    Ok((
        StatusCode::CREATED,
        Json(resources::verification(&call, &call.verification(issued.challenge_id).await?)),
    ))
}

fn channel(name: &str) -> Result<ChannelChoice, Fault> {
    let name = if name.eq_ignore_ascii_case("call") { "voice" } else { name };
    let unknown =
        |_| Fault::invalid("Channel", "only sms, call, email, whatsapp, telegram and auto are supported");
    name.parse().map_err(unknown)
}

pub async fn fetch(call: Call) -> Result<Json<Value>, Fault> {
    Ok(Json(resources::verification(&call, &call.open_verification(&call.which).await?)))
}

pub async fn update(call: Call, client: Client, body: Body) -> Result<Json<Value>, Fault> {
    let form = Form::read(body, &["Status"]).await?;
    let ended = match form.required("Status")? {
        "canceled" => {
            call.app
                .challenges
                .cancel(call.open_verification(&call.which).await?.purpose.id, "twilio-compat")
                .await?
        }
        "approved" => {
            call.app
                .challenges
                .approve(call.open_verification(&call.which).await?, "twilio-compat", &client.caller)
                .await?
        }
        _ => return Err(Fault::invalid("Status", "it must be canceled or approved")),
    };
    Ok(Json(resources::verification(&call, &ended)))
}

pub async fn check(call: Call, body: Body) -> Result<Json<Value>, Fault> {
    let form = Form::read(body, &["Code", "To", "VerificationSid", "Amount", "Payee"]).await?;
    let (code, bind) = (Code::typed("Code", form.required("Code")?)?, form.bind()?);
    if !(4..=10).contains(&code.reveal().chars().count()) {
        return Err(Fault::invalid("Code", "it must be 4 to 10 characters"));
    }
    let mut challenge =
        call.open_verification(form.get("VerificationSid").map_or_else(|| form.required("To"), Ok)?).await?;
    // A caller who gives both relies on `To` being what is approved.
    if form
        .get("To")
        .map(|to| call.target(to))
        .transpose()?
        .is_some_and(|to| to.address() != challenge.purpose.target.address())
    {
        return Err(Error::NotFound.into());
    }
    let subject = Subject::Id { id: challenge.purpose.id, context: Some(call.service_sid.clone()) };
    match call.app.verifications.verify(&Guess::private(subject, code, bind, &Caller::default())).await {
        Ok(verified) => challenge.verified_at = Some(verified.at),
        // To Twilio a wrong code is no error: the verification stays pending.
        Err(Error::WrongCode { .. }) => {}
        Err(error) => return Err(error.into()),
    }
    let mut checked = resources::check(&call, &challenge);
    if let Some(spelled) = form.spelled() {
        checked["to"] = spelled.into();
    }
    Ok(Json(checked))
}
