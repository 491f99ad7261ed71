//! Reading a body, and the id in a path.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Request};
use axum::http::HeaderMap;
use axum::http::request::Parts;
use rules::Error;
use rules::error::Problem;
use rules::idempotency::Idempotency;
use uuid::Uuid;

use crate::{Fields, FromFields, Refusal};

pub const BODY_LIMIT: usize = 16 * 1024;
/// For routes that providers call.
pub const PROVIDER_BODY_LIMIT: usize = 256 * 1024;

const MAX_KEY_LENGTH: usize = 255;

pub struct Body<T>(pub T);

/// A body, and what tells its repeat if it came with an `Idempotency-Key`.
pub struct Keyed<T>(pub T, pub Option<Idempotency>);

/// The route's `{id}`. One that is no UUID names nothing, and is found as little as any other.
pub struct PathId(pub Uuid);

impl<S: Send + Sync> FromRequestParts<S> for PathId {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Refusal> {
        Ok(Self(Path::from_request_parts(parts, state).await.map_or(Uuid::nil(), |Path(id)| id)))
    }
}

pub async fn read_body(body: axum::body::Body, limit: usize) -> Result<Bytes, Error> {
    axum::body::to_bytes(body, limit).await.map_err(|_| Error::TooLarge { limit })
}

impl<S: Sync, T: FromFields> FromRequest<S> for Body<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        Ok(Self(typed(&Fields::parse(&read_body(request.into_body(), BODY_LIMIT).await?)?)?))
    }
}

impl<S: Sync, T: FromFields> FromRequest<S> for Keyed<T> {
    type Rejection = Refusal;

    async fn from_request(request: Request, _: &S) -> Result<Self, Refusal> {
        let (parts, body) = request.into_parts();
        let fields = Fields::parse(&read_body(body, BODY_LIMIT).await?)?;
        let idempotency =
            idempotency_key(&parts.headers)?.map(|key| Idempotency::new(key, &fields.canonical()));
        Ok(Self(typed(&fields)?, idempotency))
    }
}

pub fn idempotency_key(headers: &HeaderMap) -> Result<Option<&str>, Error> {
    match crate::header_text(headers, "idempotency-key") {
        Some(key) if key.chars().count() > MAX_KEY_LENGTH => {
            Err(Error::bad("Idempotency-Key", Problem::TooLong { limit: MAX_KEY_LENGTH }))
        }
        key => Ok(key),
    }
}

fn typed<T: FromFields>(fields: &Fields) -> Result<T, Refusal> {
    T::from_fields(fields)
        .map_err(|error| Refusal::in_locale(error, fields.get("locale", usize::MAX).ok().flatten()))
}
