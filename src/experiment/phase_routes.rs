//! Lets whoever conducts an experiment on separate nodes mark its phases in the run record.

use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::put;
use axum::{Json, Router};
use serde::Deserialize;

use super::Recorder;
use super::record::PhaseResult;
use crate::control::http::{Failure, parse_body};
use crate::control::{Hub, Refusal, state};
use crate::flowgraph::Shared;

/// Bounds what requests can add to a record.
const MOST_PHASES: usize = 10_000;
const LONGEST_NAME: usize = 200;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewPhase {
    name: String,
}

type Context = State<(Hub, Shared<Option<Recorder>>)>;
type Answer = Result<Json<Vec<PhaseResult>>, Failure>;

/// `PUT /v1/phase` starts a phase and `DELETE` ends it. Both answer with the phases so far.
pub fn phase_routes(hub: &Hub, recorder: &Shared<Option<Recorder>>) -> Router {
    Router::new()
        .route("/v1/phase", put(begin).post(begin).delete(end))
        .with_state((hub.clone(), recorder.clone()))
}

async fn begin(context: Context, body: Bytes) -> Answer {
    let NewPhase { name } = parse_body(&body)?;
    let phases = context.1.lock().as_ref().map_or(0, |recorder| recorder.summary.phases.len());
    if name.is_empty() || name.len() > LONGEST_NAME || phases >= MOST_PHASES {
        return Err(Refusal::Invalid(format!(
            "a record takes {MOST_PHASES} phases, with names of 1 to {LONGEST_NAME} bytes"
        ))
        .into());
    }
    record(&context, |recorder, state| recorder.begin_phase(&name, state))
}

async fn end(context: Context) -> Answer {
    record(&context, Recorder::end_phase)
}

fn record(
    State((hub, recorder)): &Context,
    action: impl FnOnce(&mut Recorder, &state::State) -> anyhow::Result<()>,
) -> Answer {
    let mut recorder = recorder.lock();
    let recorder = recorder
        .as_mut()
        .ok_or_else(|| Refusal::Conflict("this allocator keeps no record; start it with --out".to_owned()))?;
    action(recorder, &hub.state())
        .map_err(|error| Failure(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}")))?;
    Ok(Json(recorder.summary.phases.clone()))
}
