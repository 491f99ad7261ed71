//! Targets and codes as people type and paste them.

use countersign_tests::*;
use rlibphonenumber::{PHONE_NUMBER_UTIL, PhoneNumberFormat, PhoneNumberType};
use rules::target::Target;

#[test]
fn every_spelling_finds_its_target() {
    let cases = [
        ("+44 (0)7911 123456", None, "+447911123456"),
        ("0049 151-2345.6789", None, "+4915123456789"),
        ("00 44 7400 123456", Some("US"), PHONE),
        ("011 44 7400 123456", Some("US"), PHONE),
        ("0011 44 7400 123456", Some("AU"), PHONE),
        ("447400123456", Some("GB"), PHONE),
        ("07400\u{A0}123456", Some("GB"), PHONE),
        ("tel:+44-7400-123456", None, PHONE),
        ("\u{2066}+44\u{200B}7400\u{2011}123456\u{2069}\u{200F}", None, PHONE),
        ("＋４４（０）７４００ー１２３４５６", None, PHONE),
        ("٤٤٧٤٠٠١٢٣٤٥٦+", None, PHONE),
        ("+۴۴۷۴۰۰۱۲۳۴۵۶", None, PHONE),
        ("+४४७४००१२३४५६", None, PHONE),
        ("+๔๔๗๔๐๐๑๒๓๔๕๖", None, PHONE),
        ("8 (912) 345-67-89", Some("RU"), "+79123456789"),
        ("+52 1 55 1234 5678", None, "+525512345678"),
        ("044 55 1234 5678", Some("MX"), "+525512345678"),
        ("+55 21 8765-4321", None, "+5521987654321"),
        ("(11) 7123-4567", Some("BR"), "+5511971234567"),
        ("+54 351 234-5678", None, "+5493512345678"),
        ("011 15 2345-6789", Some("AR"), "+5491123456789"),
        ("+229 97 12 34 56", None, "+2290197123456"),
        ("\tLuz.Vega@Example.ORG\r\n", None, "luz.vega@example.org"),
        ("luz+tag@example.org", None, "luz+tag@example.org"),
        ("luz@MÜNCHEN.example.", None, "luz@xn--mnchen-3ya.example"),
        ("\u{FEFF}<mailto:luz@example.org>", None, "luz@example.org"),
        ("ｌｕｚ＠ｅｘａｍｐｌｅ。ｏｒｇ", None, "luz@example.org"),
        ("o’neil٧@example.org", None, "o'neil7@example.org"),
    ];
    for (typed, region, expected) in cases {
        assert_eq!(Target::either(typed, region).as_ref().map(Target::address), Ok(expected), "{typed}");
        assert_eq!(Target::either(expected, None).unwrap().address(), expected);
    }
}

#[test]
fn every_region_s_example_mobile_is_one_target_at_home_and_abroad() {
    let mut checked = 0;
    for region in PHONE_NUMBER_UTIL.get_supported_regions() {
        assert!(
            &*region.as_region_str() == "001" || rules::target::is_country(&region.as_region_str()),
            "{region:?}"
        );
        let Ok(number) =
            PHONE_NUMBER_UTIL.get_example_number_for_type_and_region(region, PhoneNumberType::Mobile)
        else {
            continue;
        };
        for format in
            [PhoneNumberFormat::National, PhoneNumberFormat::International, PhoneNumberFormat::RFC3966]
        {
            let typed = number.format_as(format);
            let target = Target::phone(&typed, Some(&region.as_region_str()));
            assert_eq!(target.as_ref().map(Target::address), Ok(&*number.to_string()), "{typed}");
            assert!(target.unwrap().masked().contains("••"));
        }
        checked += 1;
    }
    assert!(checked > 200);
}

#[tokio::test]
async fn a_refusal_names_the_cause() {
    let app = TestApp::start().await;
    let long = format!("{}@example.org", "a".repeat(65));
    let cases = [
        ("phone", "07911 123456", "country code is missing"),
        ("phone", "+44 7911 12", "too short"),
        ("phone", "+44 7400 1234", "too short"),
        ("phone", "+44 7400 123456789", "too long"),
        ("phone", "+999 1234567", "No country has"),
        ("phone", "+1 099 555 0123", "no such phone number"),
        ("phone", "+44 7400 123456 x12", "extension cannot receive a message"),
        ("phone", "+44 7400 123456, Ext. 12", "extension"),
        ("phone", "+44 7400 123456;ext=12", "extension"),
        ("phone", "+1 800 FLOWERS", "not a phone number"),
        ("phone", "", "not a phone number"),
        ("email", "josé@example.org", "part before @ must be ASCII"),
        ("email", "luz@example.org\nCc: x@example.org", "not an e-mail address"),
        ("email", "luz@example.org; x@example.org", "one address only"),
        ("email", "\"luz@example.org\"@example.net", "not an e-mail address"),
        ("email", "=?utf-8?q?x?=@example.org", "not an e-mail address"),
        ("email", "luz..v@example.org", "not an e-mail address"),
        ("email", "luz@example", "not an e-mail address"),
        ("email", "luz@192.0.2.1", "not an e-mail address"),
        ("email", &long, "too long"),
    ];
    for (field, typed, cause) in cases {
        let error = app
            .request(serde_json::json!({field: typed, "context": "signup"}))
            .await
            .refused(400, "OTP_INVALID_TARGET");
        assert!(error["field"] == field && text(&error["message"]).contains(cause), "{typed}: {error}");
    }
}

#[tokio::test]
async fn two_spellings_of_a_handset_share_one_challenge() {
    let app = TestApp::with("default_region = \"ar\"").await;
    let sent = app.send("+54 11 4321-8765", "signup").await;
    app.request(about("+54 9 11 4321-8765", "signup")).await.refused(429, "OTP_RATE_LIMIT");
    app.verify(with(about("011 15-4321-8765", "signup"), "code", sent.code)).await.ok();
}

#[tokio::test]
async fn a_code_may_be_spaced_or_in_any_script_but_not_shortened() {
    let app = TestApp::with(&format!("{NO_LIMITS}[test_targets]\n\"{PHONE}\" = \"098765\"")).await;
    for typed in
        ["098 765", "098–765\r\n", "٠٩٨٧٦٥", "０９８７６５", "০৯৮৭৬৫", "\u{202A}098765\u{202C}", "𝟘𝟡𝟠𝟟𝟞𝟝"]
    {
        let sent = app.request(about(PHONE, "signup")).await.ok();
        app.guess(text(&sent["challengeId"]), "98765").await.refused(400, "OTP_INVALID_CODE");
        app.guess(text(&sent["challengeId"]), typed).await.ok();
    }
}
