//! The allocator's routes.

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post, put};
use axum::{Json, Router};
use serde::de::DeserializeOwned;

use crate::control::messages::{Grant, Plan};
use crate::control::state::{self, Pin};
use crate::control::{Coordinator, Hub, Refusal};
use crate::io::document::{decode, parse_json};
use crate::spectrum::{Link, ParseLinkError};

/// A refused request. It is answered as `{"error": ...}`.
#[derive(Debug)]
pub struct Failure(pub StatusCode, pub String);

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(serde_json::json!({ "error": self.1 }))).into_response()
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(message) => Self(StatusCode::BAD_REQUEST, message),
            Refusal::Conflict(message) => Self(StatusCode::CONFLICT, message),
        }
    }
}

impl From<ParseLinkError> for Failure {
    fn from(error: ParseLinkError) -> Self {
        Self(StatusCode::NOT_FOUND, error.to_string())
    }
}

/// Reads a body as JSON whatever its stated type, since `curl -d` states another.
pub fn parse_body<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    let text = decode(body).map_err(|error| Refusal::Invalid(error.to_string()))?;
    parse_json(&text).map_err(|error| Refusal::Invalid(error.to_string()))
}

type Answer<T> = Result<Json<T>, Failure>;

pub fn routes(hub: &Hub) -> Router {
    Router::new()
        .route("/v1/state", get(async |State(hub): State<Hub>| Json(hub.state())))
        .route("/v1/rules", put(rules).patch(rules).post(rules))
        .route("/v1/masks", put(masks).post(masks))
        .route("/v1/links/{link}", delete(release))
        .route("/v1/links/{link}/pin", put(pin).post(pin).delete(unpin))
        .route("/v1/links/{link}/transmitter", post(transmitter))
        .route("/v1/links/{link}/receiver", post(receiver))
        .with_state(hub.clone())
}

/// Carries out an operator's request, and answers with the new state.
fn operate(
    hub: &Hub,
    request: impl FnOnce(&mut Coordinator, f64) -> Result<(), Refusal>,
) -> Answer<state::State> {
    hub.with(request)?;
    Ok(Json(hub.state()))
}

async fn rules(State(hub): State<Hub>, body: Bytes) -> Answer<state::State> {
    let change = parse_body(&body)?;
    operate(&hub, |coordinator, _| coordinator.change_rules(change))
}

async fn masks(State(hub): State<Hub>, body: Bytes) -> Answer<state::State> {
    let pins = parse_body(&body)?;
    operate(&hub, |coordinator, _| coordinator.pin_all(&pins))
}

async fn pin(State(hub): State<Hub>, Path(link): Path<String>, body: Bytes) -> Answer<state::State> {
    let (link, Pin { channels }) = (link.parse::<Link>()?, parse_body(&body)?);
    operate(&hub, |coordinator, _| coordinator.pin(link, Some(channels)))
}

async fn unpin(State(hub): State<Hub>, Path(link): Path<String>) -> Answer<state::State> {
    let link = link.parse()?;
    operate(&hub, |coordinator, _| coordinator.pin(link, None))
}

async fn release(State(hub): State<Hub>, Path(link): Path<String>) -> Answer<state::State> {
    let link = link.parse()?;
    operate(&hub, |coordinator, now| coordinator.release(link, now))
}

async fn transmitter(State(hub): State<Hub>, Path(link): Path<String>, body: Bytes) -> Answer<Grant> {
    let (link, report) = (link.parse()?, parse_body(&body)?);
    Ok(Json(hub.with(|coordinator, now| coordinator.transmitter(link, &report, now))?))
}

async fn receiver(State(hub): State<Hub>, Path(link): Path<String>, body: Bytes) -> Answer<Plan> {
    let (link, report) = (link.parse()?, parse_body(&body)?);
    Ok(Json(hub.with(|coordinator, now| coordinator.receiver(link, &report, now))?))
}
