//! A thief, a former employer or a number's former holder on one account with its owner.

use countersign_tests::*;
use serde_json::{Value, json};

const DAY: u32 = 86_400;
const ENDED: &str = "AUTH_INVALID_TOKEN";
const THIEFS: &str = "thief@gmail.com";
const WORK: &str = "ana@corp.example";

/// Whether a sign-in reached the account of `owner`, and not none or a new one.
fn reaches(reply: &Reply, owner: &Value) -> bool {
    reply.body["user"]["id"] == owner["user"]["id"]
}

async fn by_code(app: &TestApp, target: &str) -> Value {
    app.work().await;
    app.sign_in(target).await
}

fn at_work() -> Value {
    json!({"email": WORK, "email_verified": true, "hd": "corp.example"})
}

fn login_on(app: &TestApp, trusted_device: &Value) -> Call {
    let body = json!({"email": EMAIL, "password": PASSWORD, "trustedDevice": text(trusted_device)});
    app.post("/auth/login", body)
}

#[tokio::test]
async fn a_reset_removes_what_the_thief_added_and_keeps_the_owners_passkey_and_app() {
    let (app, provider) = IdentityProvider::with_app("").await;
    let (thief, own, stolen) = (app.registered(EMAIL).await, Passkey::default(), Passkey::default());
    app.add_passkey(&thief, &stolen).await.ok();
    app.post("/auth/identities", provider.body(&app, json!({}))).bearer(access(&thief)).await.ok();
    assert!(app.follow_link(7, &app.start_link(&thief).await).await);
    let owner = by_code(&app, EMAIL).await;
    app.add_passkey(&owner, &own).await.ok();
    app.add_app(&owner).await;

    app.advance(29 * DAY).await;
    app.reset_by(EMAIL).await;
    app.with_passkey(&stolen).await.refused(401, ENDED);
    assert!(!reaches(&app.post("/auth/token", provider.body(&app, json!({}))).await, &owner));
    assert!(!app.bot_admits(7).await);
    let user = app.with_passkey(&own).await.ok()["user"].clone();
    assert_eq!(user["totp"]["recoveryCodesLeft"], 10);
}

#[tokio::test]
async fn a_reset_keeps_what_is_thirty_days_old_and_what_a_second_factor_vouched_for() {
    let (app, old, vouched) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default(), Passkey::default());
    app.add_passkey(&app.registered(EMAIL).await, &old).await.ok();
    app.advance(30 * DAY).await;
    let tokens = app.login(EMAIL, PASSWORD).await.ok();
    app.attach(&tokens, PHONE).await.await.ok();
    app.change(&tokens, json!({"twoFactor": true})).await.ok();
    let whole = app.finish(&app.login(EMAIL, PASSWORD).await.ok(), &app.code(PHONE).await).await.ok();
    app.add_passkey(&whole, &vouched).await.ok();
    app.reset_by(EMAIL).await;
    for passkey in [old, vouched] {
        let user = app.with_passkey(&passkey).await.ok()["user"].clone();
        assert_eq!(json!([user["phone"], user["twoFactor"]]), json!([PHONE, true]));
    }
}

#[tokio::test]
async fn a_reset_follows_a_chain_of_any_length_that_starts_at_the_password() {
    let (app, provider) = IdentityProvider::with_app("").await;
    let owner = app.sign_in(PHONE).await;
    app.attach(&owner, EMAIL).await.await.ok();
    app.change(&owner, json!({"password": PASSWORD})).await.ok();

    let (first, last) = (Passkey::default(), Passkey::default());
    app.add_passkey(&app.login(EMAIL, PASSWORD).await.ok(), &first).await.ok();
    app.attach(&app.with_passkey(&first).await.ok(), THIEFS).await.await.ok();
    app.work().await;
    app.join_telegram(7, THIEFS).await;
    let google =
        || app.post("/auth/token", provider.body(&app, json!({"email": THIEFS, "email_verified": true})));
    let by_google = google().await.ok();
    let confirmation = with(provider.body(&app, json!({})), "reauthenticate", true);
    let thief = app.post("/auth/token", confirmation).bearer(access(&by_google)).await.ok();
    app.add_passkey(&thief, &last).await.ok();
    // Removing the chain's first link does not hide where the rest came from.
    app.as_member("DELETE", &format!("/auth/passkeys/{}", first.id), &thief).await.ok();

    app.advance(1).await;
    app.reset_by(PHONE).await;
    let user = by_code(&app, PHONE).await["user"].clone();
    assert_eq!(json!([user["email"], user["authProviders"]]), json!([null, ["credentials", "otp"]]));
    app.with_passkey(&last).await.refused(401, ENDED);
    assert!(!reaches(&google().await, &owner));
}

#[tokio::test]
async fn a_thiefs_own_reset_keeps_the_target_that_got_its_code_and_the_owners_reset_then_takes_it() {
    let (app, passkey) = (IdentityProvider::with_app("").await.0, Passkey::default());
    app.attach(&app.registered(EMAIL).await, PHONE).await.await.ok();
    app.reset_by(PHONE).await;
    let thief = by_code(&app, PHONE).await;
    assert_eq!(thief["user"]["email"], EMAIL);
    app.add_passkey(&thief, &passkey).await.ok();
    app.reset_by(EMAIL).await;
    assert_eq!(app.login(EMAIL, OTHER_PASSWORD).await.ok()["user"]["phone"], Value::Null);
    app.with_passkey(&passkey).await.refused(401, ENDED);
}

#[tokio::test]
async fn a_passkey_that_races_a_reset_is_gone_whichever_is_stored_first() {
    let app = IdentityProvider::with_app("contexts.password_reset.cooldown_seconds = 0").await.0;
    for (email, holds_the_reset) in [(EMAIL, false), (WORK, true)] {
        let (thief, passkey) = (app.registered(email).await, Passkey::default());
        let ceremony = app.as_member("POST", "/auth/passkeys/options", &thief).await.ok();
        let add = app.post("/auth/passkeys", passkey.create(&ceremony)).bearer(access(&thief));
        let body = json!({"proof": app.proof(email, "password_reset").await, "password": OTHER_PASSWORD});
        let reset = app.post("/auth/reset-password", body);
        let (held, meanwhile) = if holds_the_reset { (reset, add) } else { (add, reset) };
        app.aws.fail("TransactWriteItems", 1, Fault::Hold);
        let (late, first) = tokio::join!(held, app.aws.while_held(meanwhile));
        first.ok();
        assert_eq!(late.outcome(), if holds_the_reset { "ok" } else { ENDED });
        app.with_passkey(&passkey).await.refused(401, ENDED);
        app.work().await;
    }
}

#[tokio::test]
async fn a_sign_in_or_a_change_that_races_the_removal_of_its_passkey_is_refused() {
    let app = IdentityProvider::with_app("").await.0;
    let owner = app.sign_in(EMAIL).await;
    for is_signed_in in [false, true] {
        let stolen = Passkey::default();
        app.add_passkey(&owner, &stolen).await.ok();
        let call = match is_signed_in {
            true => app.change(&app.with_passkey(&stolen).await.ok(), json!({"password": PASSWORD})),
            false => app.post("/auth/token", stolen.answer(&app.passkey_challenge().await)),
        };
        let removal = app.as_member("DELETE", &format!("/auth/passkeys/{}", stolen.id), &owner);
        app.aws.fail("TransactWriteItems", 1, Fault::Hold);
        let (late, removed) = tokio::join!(call, app.aws.while_held(removal));
        removed.ok();
        late.refused(401, ENDED);
    }
}

#[tokio::test]
async fn a_workplaces_identity_leaves_with_its_address_unless_the_caller_came_by_it() {
    for (made_the_account, is_callers) in [(false, false), (true, false), (false, true), (true, true)] {
        let (app, provider) = IdentityProvider::with_app("").await;
        let google = || app.post("/auth/token", provider.body(&app, at_work()));
        if !made_the_account {
            app.sign_in(WORK).await;
        }
        let (by_google, by_mail) = (google().await.ok(), by_code(&app, WORK).await);
        let (caller, other) = if is_callers { (&by_google, &by_mail) } else { (&by_mail, &by_google) };
        app.advance(1).await;
        app.attach(caller, EMAIL).await.await.ok();
        app.me(caller).await.ok();
        app.me(other).await.refused(401, ENDED);
        assert_eq!(reaches(&google().await, caller), is_callers);
        assert_eq!(app.last_text(EMAIL).await.contains("way to sign in was removed"), !is_callers);
    }
}

#[tokio::test]
async fn a_personal_identity_that_made_the_account_and_a_linked_telegram_stay_when_the_address_changes() {
    let (app, provider) = IdentityProvider::with_app("").await;
    let claims = json!({"email": "ana@gmail.com", "email_verified": true});
    let google = || app.post("/auth/token", provider.body(&app, claims.clone()));
    assert!(app.follow_link(7, &app.start_link(&google().await.ok()).await).await);
    let owner = by_code(&app, "ana@gmail.com").await;
    app.attach(&owner, EMAIL).await.await.ok();
    assert!(reaches(&google().await, &owner) && app.bot_admits(7).await);
}

#[tokio::test]
async fn a_session_ends_with_its_own_passkey_and_stays_ended_when_that_is_added_again() {
    let (app, lost, kept) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default(), Passkey::default());
    let owner = app.sign_in(EMAIL).await;
    for passkey in [&lost, &kept] {
        app.add_passkey(&owner, passkey).await.ok();
    }
    let (thief, other) = (app.with_passkey(&lost).await.ok(), app.with_passkey(&kept).await.ok());
    app.as_member("DELETE", &format!("/auth/passkeys/{}", lost.id), &owner).await.ok();
    app.as_member("POST", "/auth/passkeys/options", &thief).await.refused(401, ENDED);
    assert_eq!(
        app.as_member("GET", "/auth/sessions", &other).await.ok()["sessions"].as_array().unwrap().len(),
        2
    );

    app.add_passkey(&owner, &lost).await.ok();
    app.me(&app.with_passkey(&lost).await.ok()).await.ok();
    app.refresh(&thief).await.refused(401, ENDED);
}

#[tokio::test]
async fn a_sign_in_that_skipped_the_second_factor_is_never_fresh() {
    let app = TestApp::with(PASSKEY_SETTINGS).await;
    let App { recovery_codes, .. } = app.add_app(&app.registered(EMAIL).await).await;
    let remembered = app.second_step("recoveryCode", &recovery_codes[0]).await.await.ok();
    app.advance(29 * DAY).await;
    let tokens = login_on(&app, &remembered["trustedDevice"]).await.ok();
    assert_eq!(tokens["trustedDevice"], Value::Null, "using a trust does not renew it");
    let routes = [
        ("POST", "/auth/passkeys/options"),
        ("DELETE", "/auth/totp"),
        ("POST", "/auth/totp/recovery-codes"),
        ("POST", "/api/v1/portal/link-telegram"),
        ("DELETE", "/auth/me"),
    ];
    let others = [
        app.change(&tokens, json!({"password": OTHER_PASSWORD})),
        app.attach(&tokens, PHONE).await,
        app.end_session(&tokens, &remembered),
    ];
    for call in routes.map(|(method, path)| app.as_member(method, path, &tokens)).into_iter().chain(others) {
        call.await.refused(403, "AUTH_NOT_FRESH");
    }
}

#[tokio::test]
async fn ending_any_sign_in_of_a_remembered_device_ends_every_token_that_it_was_given() {
    let app = TestApp::start().await;
    let owner = app.registered(EMAIL).await;
    let App { recovery_codes, .. } = app.add_app(&owner).await;
    let first = app.second_step("recoveryCode", &recovery_codes[0]).await.await.ok();
    let skipped = login_on(&app, &first["trustedDevice"]).await.ok();
    let confirm = json!({"email": EMAIL, "password": PASSWORD, "reauthenticate": true});
    let halfway = app.post("/auth/login", confirm).bearer(access(&skipped)).await.ok();
    let ticket = &halfway["secondFactor"]["ticket"];
    let answer = json!({"ticket": ticket, "recoveryCode": recovery_codes[1], "rememberDevice": true});
    let again = app.post("/auth/token", answer).await.ok();
    login_on(&app, &again["trustedDevice"]).await.ok();

    app.end_session(&owner, &again).await.ok();
    for tokens in [&first, &again] {
        login_on(&app, &tokens["trustedDevice"]).await.refused(401, ENDED);
    }
}

#[tokio::test]
async fn a_day_old_stolen_session_can_end_only_itself() {
    let app = TestApp::start().await;
    let (stolen, other) = (app.registered(EMAIL).await, app.login(EMAIL, PASSWORD).await.ok());
    app.advance(DAY).await;
    let (stolen, owner) = (app.refresh(&stolen).await.ok(), app.login(EMAIL, PASSWORD).await.ok());
    app.end_session(&stolen, &owner).await.refused(403, "AUTH_NOT_FRESH");
    let other = app.refresh(&other).await.ok();
    app.end_session(&other, &other).await.ok();
    app.post("/auth/logout", json!({"refreshToken": owner["refreshToken"], "everywhere": true})).await.ok();
    app.me(&stolen).await.refused(401, ENDED);
}

#[tokio::test]
async fn an_id_token_from_before_an_unlink_and_a_reset_neither_signs_in_nor_links() {
    let (app, provider) = IdentityProvider::with_app("").await;
    let token = || provider.body(&app, at_work());
    app.registered(WORK).await;
    let (owner, kept) = (app.post("/auth/token", token()).await.ok(), token());
    let never_linked = provider.body(&app, with(at_work(), "sub", "2"));
    app.advance(1).await;
    app.as_member("DELETE", "/auth/identities/google", &owner).await.ok();
    app.reset_by(WORK).await;
    let owner = app.login(WORK, OTHER_PASSWORD).await.ok();
    for old in [kept, never_linked] {
        app.post("/auth/token", old.clone()).await.refused(401, ENDED);
        app.post("/auth/identities", old).bearer(access(&owner)).await.refused(401, ENDED);
    }
    assert_eq!(app.me(&owner).await.ok()["authProviders"], json!(["credentials"]));
    assert!(reaches(&app.post("/auth/token", token()).await, &owner));
}

#[tokio::test]
async fn a_numbers_former_holder_keeps_neither_its_proofs_nor_a_known_device() {
    let app = IdentityProvider::with_app("").await.0;
    let former = app.sign_in(PHONE).await;
    let proofs = [app.proof(PHONE, "login").await, app.proof(PHONE, "login").await];
    let unentered = app.send(PHONE, "login").await;
    app.advance(1).await;
    app.support("remove-phone", &former, json!({})).await.ok();
    let late = app.guess(&unentered.id, &unentered.code).await.ok();
    app.advance(1).await;
    let redeem = |proof| {
        app.post("/api/v1/proofs/redeem", json!({"proof": proof, "context": "login"}))
            .bearer(&app.variables["OTP_API_KEY"])
    };
    for proof in [&proofs[0], &late["proof"]] {
        redeem(proof).await.refused(401, ENDED);
        app.redeem(proof).await.refused(401, ENDED);
    }

    let holder = app.sign_in(PHONE).await;
    app.redeem(&proofs[1]).await.refused(401, ENDED);
    for (tokens, is_known) in [(&former, false), (&late, false), (&holder, true)] {
        assert_eq!(app.knows_device(PHONE, &tokens["deviceToken"]).await, is_known);
    }
}

#[tokio::test]
async fn a_proof_for_a_disabled_accounts_target_is_not_redeemed() {
    let app = TestApp::start().await;
    let owner = app.sign_in(PHONE).await;
    app.support("disable", &owner, json!({})).await.ok();
    app.advance(1).await;
    let body = json!({"proof": app.proof(PHONE, "signup").await, "context": "signup"});
    let redeem = || app.post("/api/v1/proofs/redeem", body.clone()).bearer(&app.variables["OTP_API_KEY"]);
    redeem().await.refused(401, ENDED);
    app.support("enable", &owner, json!({})).await.ok();
    redeem().await.ok();
}

#[tokio::test]
async fn an_address_that_the_provider_does_not_run_is_offered_until_the_one_account_has_it() {
    let (app, provider) = IdentityProvider::with_app("").await;
    let offer = |claims| app.post("/auth/token", provider.body(&app, claims));
    let verified = json!({"email": "Ana@Example.com", "email_verified": true});
    let first = offer(verified.clone()).await.ok();
    assert_eq!(json!([first["addressToConfirm"], first["user"]["email"]]), json!([EMAIL, null]));
    assert_eq!(offer(verified.clone()).await.ok()["addressToConfirm"], EMAIL);
    app.attach(&first, EMAIL).await.await.ok();
    assert_eq!(by_code(&app, EMAIL).await["user"]["id"], first["user"]["id"]);

    let unverified = json!({"sub": "2", "email": WORK, "email_verified": false});
    for claims in [verified, unverified, with(at_work(), "sub", "3")] {
        assert_eq!(offer(claims.clone()).await.ok()["addressToConfirm"], Value::Null, "{claims}");
    }
}

#[tokio::test]
async fn support_gives_back_an_account_whose_thief_replaced_everything() {
    let (app, provider) = IdentityProvider::with_app("").await;
    let (thief, passkey) = (app.registered(EMAIL).await, Passkey::default());
    for target in [THIEFS, PHONE] {
        app.attach(&thief, target).await.await.ok();
    }
    app.add_passkey(&thief, &passkey).await.ok();
    app.post("/auth/identities", provider.body(&app, json!({}))).bearer(access(&thief)).await.ok();
    app.change(&thief, json!({"twoFactor": true})).await.ok();
    app.add_app(&thief).await;
    let secure = |keep: &str| app.support("secure", &thief, json!({"keep": keep}));
    secure("stranger@example.com").await.refused(409, "AUTH_CONFLICT");
    secure("no target").await.refused(400, "OTP_INVALID_TARGET");
    let squatter = by_code(&app, EMAIL).await;
    secure(EMAIL).await.refused(409, "AUTH_CONFLICT");
    app.me(&thief).await.ok();
    app.as_member("DELETE", "/auth/me", &squatter).await.ok();
    app.work().await;

    app.advance(1).await;
    for _ in 0..2 {
        secure("ANA@example.com").await.ok();
    }
    assert!(app.last_text(EMAIL).await.contains("Support has secured"));
    let user = by_code(&app, EMAIL).await["user"].clone();
    assert_eq!(
        json!([user["id"], user["authProviders"], user["phone"], user["twoFactor"], user["totp"]]),
        json!([thief["user"]["id"], ["otp"], null, false, null])
    );
    app.me(&thief).await.refused(401, ENDED);
    app.login(EMAIL, PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    assert_eq!(app.items("HOLDER").await.len(), 1);
}

#[tokio::test]
async fn what_came_from_what_outlasts_a_release_that_rewrites_the_account() {
    let app = TestApp::with(PASSKEY_SETTINGS).await;
    let (thief, passkey) = (app.registered(EMAIL).await, Passkey::default());
    app.add_passkey(&thief, &passkey).await.ok();
    let key = |name: &str| aws_sdk_dynamodb::types::AttributeValue::S(name.to_owned());
    let account = app.dynamodb().update_item().table_name("countersign").key("sk", key("-"));
    let account = account.key("pk", key(&format!("USER#{}", text(&thief["user"]["id"]))));
    // Of the fields that 93036ae does not know, the account's own item has only this one.
    account.update_expression("REMOVE lineageRevision").send().await.unwrap();
    app.reset_by(EMAIL).await;
    app.with_passkey(&passkey).await.refused(401, "AUTH_INVALID_TOKEN");
}
