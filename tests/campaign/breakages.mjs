// Faults to write into a copy of the Rust: the file, the text and its replacement, and the rule that must object.

export const BREAKAGES = [
  {
    what: "a proof's last check is not part of the write that spends it",
    edit: ["shared/store/src/challenges.rs", " AND attribute_not_exists(#spentAt)", ""],
    stories: ["redeemsProofs", "signsIn"],
    rule: "a proof was spent twice",
  },
  {
    what: "a network's count is written whatever has happened since it was read",
    edit: ["shared/store/src/counters.rs", "total + i64::from(room) - 1", "total + i64::from(room) + 1000"],
    stories: ["crowdsNetwork", "crowdsInbox"],
    rule: "a network or an inbox was sent more than its limit",
  },
  {
    what: "a budget's shard has no ceiling",
    edit: ["shared/store/src/budgets.rs", '":{name}"), ceiling)', '":{name}"), ceiling + 1000)'],
    stories: ["crowdsCountry"],
    rule: "a country was sent more than its budget",
  },
  {
    what: "an erasure forgets the refresh tokens",
    edit: ["shared/store/src/erasure.rs", 'starts_with("SESSION#")', 'starts_with("SESSIONS#")'],
    stories: ["erasesAccount"],
    rule: "an erased account left something",
  },
  {
    what: "a change of credentials ends no session",
    edit: ["accounts/rules/src/account.rs", "self.generation += 1;", ""],
    stories: ["resetsPassword"],
    rule: "a session outlived a change of credentials",
  },
  {
    what: "a proof is not held against the time of that change",
    edit: ["accounts/src/sign_in/proof.rs", "spent_at.is_some() || is_voided", "spent_at.is_some() && is_voided"],
    stories: ["changesCredentials"],
    rule: "a code or a proof outlived a change of credentials",
  },
  {
    what: "an ID token's mark is never found again",
    edit: ["accounts/src/items/single_use.rs", "fingerprint(&[what])", "fingerprint(&[what, &runtime::random::id()])"],
    stories: ["usesIdTokens"],
    rule: "an ID token was used twice",
  },
  {
    what: "nothing leads from a passkey to its account",
    edit: ["accounts/src/items/accounts.rs", ".chain(factors)", ".chain(factors.take(0))"],
    stories: ["usesPasskeys"],
    rule: "an owner could not sign in after the faults",
  },
];
