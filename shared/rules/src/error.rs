//! Every way to refuse a request. Each has a public code, and a finer reason that names its message.

use serde::Serialize;
use strum::IntoStaticStr;
use utoipa::ToSchema;

#[derive(Clone, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Error {
    BadRequest {
        field: &'static str,
        problem: Problem,
    },
    InvalidTarget {
        field: &'static str,
        problem: TargetProblem,
    },
    WrongCode {
        attempts_remaining: u32,
    },
    /// An authenticator app's code that was right, and has been used.
    UsedAppCode {
        attempts_remaining: u32,
    },
    Blocked(Block),
    CaptchaRequired,
    NotFound,
    NoSuchRoute,
    WrongMethod,
    AlreadyUsed,
    Expired,
    TooLarge {
        limit: usize,
    },
    MaxAttempts,
    RateLimit {
        limit: Limit,
        retry_after: u32,
    },
    Locked {
        retry_after: u32,
    },
    DeliveryFailed,
    BadSignature,
    /// Any refusal of a registration's code, where the cause would tell a taken address from a free one.
    CodeRefused,
    NoSuchUser,
    /// A session or a passkey that is not the caller's.
    NoSuchItem,
    InvalidCredentials,
    InvalidToken,
    TokenExpired,
    EmailNotVerified,
    NotFresh,
    Forbidden(Forbidden),
    Conflict(Conflict),
    WeakPassword(Weakness),
    Proof(ProofFault),
    /// The accounts of an earlier release are still being found.
    ListNotReady,
    Unavailable,
}

/// What clients branch on.
#[derive(Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum ErrorCode {
    AuthConflict,
    AuthEmailNotVerified,
    AuthForbidden,
    AuthInvalidCredentials,
    AuthInvalidToken,
    AuthNotFresh,
    AuthTokenExpired,
    AuthWeakPassword,
    OtpAlreadyUsed,
    OtpBadRequest,
    OtpCaptchaRequired,
    OtpDeliveryFailed,
    OtpDestinationBlocked,
    OtpExpired,
    OtpInvalidCode,
    OtpInvalidTarget,
    OtpLocked,
    OtpMaxAttempts,
    OtpNotFound,
    OtpRateLimit,
    OtpTooLarge,
    OtpUnavailable,
}

/// What is wrong with a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Problem {
    NotJson { line: usize, column: usize },
    NotAnObject,
    FieldNotAnObject,
    NothingToChange,
    Missing,
    NotText,
    NotBoolean,
    NotOneLine,
    UnknownValue { allowed: &'static [&'static str] },
    NotUpTo { limit: usize },
    TooLong { limit: usize },
    NotFromOneTo { limit: usize },
    TooManyBytes { limit: usize },
    TooDeep { limit: usize },
    NotALanguage,
    NotACursor,
    BothTargets,
    NoTarget,
    IdAndTarget,
    NotAnId,
    NotAnIp,
    NotAPlace,
    NotACountry,
    NotANetwork,
    CountryNotAllowed,
    NotACredential,
    NotACode,
    NotALifetime,
    UnknownContext,
    UnknownChannel,
    UnsuitableChannel,
    ChannelNotOffered,
}

/// What is wrong with a phone number or an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum TargetProblem {
    NotAPhone,
    NoCountryCode,
    UnknownCountryCode,
    NumberTooShort,
    NumberTooLong,
    NoSuchNumber,
    Extension,
    NotAnEmail,
    SeveralAddresses,
    NonAsciiMailbox,
    AddressTooLong,
    /// A provider said so.
    Undeliverable,
}

/// Why nothing is sent to a well-formed target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Block {
    Country,
    NoCountriesChosen,
    NumberType,
    Prefix,
    OptedOut,
    Suppressed,
    BotCheck,
    Unusual,
    /// By support, as is the next.
    CountryBlocked,
    NetworkBlocked,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Limit {
    Cooldown,
    PerTarget,
    PerChallenge,
    PerIp,
    PerInbox,
    PerKey,
    /// One account's part of a budget.
    AccountShare,
    Budget,
    CountryBudget,
    PasswordTries,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Forbidden {
    AccountDisabled,
    SignupClosed,
    PhoneIsSecondFactor,
    LinkFromApp,
    CrossSite,
    NotAllowed,
    NotSetUp,
    AnotherAccount,
    SignupRefused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Conflict {
    TargetTaken,
    HasTelegram,
    LastWayIn,
    NeedsEmail,
    NeedsEmailAndPhone,
    SecondFactorIsOn,
    NothingToConfirm,
    AppIsOn,
    TooManyWaysIn,
    LinkWhileSignedIn,
    NoApp,
    NeverItsTarget,
    TooManyRulings,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
pub enum Weakness {
    #[strum(serialize = "password_length")]
    Length,
    #[strum(serialize = "password_common")]
    Common,
}

/// Why a backend cannot redeem a proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr)]
#[strum(serialize_all = "snake_case", prefix = "proof_")]
pub enum ProofFault {
    NeedsKey,
    Invalid,
    Expired,
    OtherBind,
    Spent,
    /// Its target was erased, or its account's credentials have changed.
    Withdrawn,
}

impl Limit {
    /// Whether sends to other targets count towards it too.
    pub fn is_shared(self) -> bool {
        !matches!(self, Self::Cooldown | Self::PerTarget | Self::PerChallenge | Self::PasswordTries)
    }
}

impl Error {
    pub fn bad(field: &'static str, problem: Problem) -> Self {
        Self::BadRequest { field, problem }
    }

    /// The HTTP status, and the code that clients branch on.
    pub fn status_and_code(&self) -> (u16, ErrorCode) {
        match self {
            Self::BadRequest { .. } => (400, ErrorCode::OtpBadRequest),
            Self::InvalidTarget { .. } => (400, ErrorCode::OtpInvalidTarget),
            Self::WrongCode { .. } | Self::UsedAppCode { .. } | Self::CodeRefused => {
                (400, ErrorCode::OtpInvalidCode)
            }
            Self::CaptchaRequired => (403, ErrorCode::OtpCaptchaRequired),
            Self::Blocked(_) => (403, ErrorCode::OtpDestinationBlocked),
            Self::NotFound | Self::NoSuchRoute | Self::NoSuchUser | Self::NoSuchItem => {
                (404, ErrorCode::OtpNotFound)
            }
            Self::WrongMethod => (405, ErrorCode::OtpBadRequest),
            Self::AlreadyUsed => (409, ErrorCode::OtpAlreadyUsed),
            Self::Expired => (410, ErrorCode::OtpExpired),
            Self::TooLarge { .. } => (413, ErrorCode::OtpTooLarge),
            Self::MaxAttempts => (429, ErrorCode::OtpMaxAttempts),
            Self::RateLimit { .. } => (429, ErrorCode::OtpRateLimit),
            Self::Locked { .. } => (429, ErrorCode::OtpLocked),
            Self::DeliveryFailed => (502, ErrorCode::OtpDeliveryFailed),
            Self::BadSignature | Self::Forbidden(_) => (403, ErrorCode::AuthForbidden),
            Self::InvalidCredentials => (401, ErrorCode::AuthInvalidCredentials),
            Self::InvalidToken => (401, ErrorCode::AuthInvalidToken),
            Self::TokenExpired => (401, ErrorCode::AuthTokenExpired),
            Self::EmailNotVerified => (403, ErrorCode::AuthEmailNotVerified),
            Self::NotFresh => (403, ErrorCode::AuthNotFresh),
            Self::Conflict(_) => (409, ErrorCode::AuthConflict),
            Self::WeakPassword(_) => (400, ErrorCode::AuthWeakPassword),
            Self::Proof(ProofFault::Spent) => (409, ErrorCode::OtpAlreadyUsed),
            Self::Proof(ProofFault::Expired) => (401, ErrorCode::AuthTokenExpired),
            Self::Proof(_) => (401, ErrorCode::AuthInvalidToken),
            Self::Unavailable | Self::ListNotReady => (503, ErrorCode::OtpUnavailable),
        }
    }

    /// The name in logs and records, and of the message's template.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::BadRequest { problem, .. } => problem.into(),
            Self::InvalidTarget { problem, .. } => problem.into(),
            Self::Blocked(block) => block.into(),
            Self::RateLimit { limit, .. } => limit.into(),
            Self::Forbidden(why) => why.into(),
            Self::Conflict(why) => why.into(),
            Self::WeakPassword(why) => why.into(),
            Self::Proof(fault) => fault.into(),
            other => other.into(),
        }
    }

    pub fn field(&self) -> Option<&'static str> {
        match self {
            Self::BadRequest { field, .. } | Self::InvalidTarget { field, .. } => Some(field),
            Self::WeakPassword(_) => Some("password"),
            _ => None,
        }
    }

    pub fn attempts_remaining(&self) -> Option<u32> {
        match self {
            Self::WrongCode { attempts_remaining } | Self::UsedAppCode { attempts_remaining } => {
                Some(*attempts_remaining)
            }
            _ => None,
        }
    }

    pub fn retry_after(&self) -> Option<u32> {
        match self {
            Self::RateLimit { retry_after, .. } | Self::Locked { retry_after } => Some(*retry_after),
            _ => None,
        }
    }
}
