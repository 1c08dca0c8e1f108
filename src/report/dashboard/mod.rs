//! The live dashboard: one page, and the routes that it polls.
//!
//! Nothing is pushed to a browser and no lock is held while an answer is sent, so a slow one costs
//! the radio nothing. Each command serves only the routes that make sense for it.

mod monitor;
mod setting;
mod steering;

use axum::body::Bytes;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS};
use axum::response::{Html, IntoResponse};
use axum::routing::{get, put};
use axum::{Json, Router};

pub use self::monitor::Monitor;
use self::setting::{Role, Setting};
pub use self::steering::Steering;
use crate::control::Hub;
use crate::control::http::{Failure, parse_body};
use crate::control::state::State;
use crate::flowgraph::Shared;

const MARKUP: &str = include_str!("page/index.html");
const STYLE: &str = include_str!("page/style.css");
/// They share one scope, in this order.
const SCRIPTS: [&str; 5] = [
    include_str!("page/plot.js"),
    include_str!("page/waterfall.js"),
    include_str!("page/charts.js"),
    include_str!("page/controls.js"),
    include_str!("page/main.js"),
];

/// The page of an allocator for separate nodes, to be served beside the allocator's own routes.
pub fn allocator_page(name: &str) -> Router {
    page(Shared::new(Setting::new(Role::Allocator, name, None)))
}

/// [`allocator_page`] with the routes that it needs, for an address of its own.
pub fn allocator_routes(name: &str, hub: &Hub) -> Router {
    allocator_page(name).merge(hub_routes(hub, || ()))
}

fn page(setting: Shared<Setting>) -> Router {
    Router::new()
        .route("/", get(document))
        .route("/v1/dashboard", get(async move || Json(setting.lock().clone())))
}

/// One document, because only the request for `/` may carry the token in its address.
async fn document() -> impl IntoResponse {
    let nonce = format!("{:032x}", rand::random::<u128>());
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    let html =
        MARKUP.replace("<!-- style -->", &format!("<style nonce=\"{nonce}\">\n{STYLE}</style>")).replace(
            "<!-- scripts -->",
            &format!("<script type=\"module\" nonce=\"{nonce}\">\n{}</script>", SCRIPTS.join("\n")),
        );
    let privacy =
        [(CACHE_CONTROL, "no-store"), (REFERRER_POLICY, "same-origin"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    (privacy, [(CONTENT_SECURITY_POLICY, policy)], Html(html))
}

/// Unlike [`Hub::state`] this gives the planner no turn, so watching a seeded run does not change it.
fn peek(hub: &Hub) -> State {
    hub.with(|coordinator, now| coordinator.state(now))
}

/// `GET /v1/state` and `PUT /v1/rules`. `changed` is called when a request has altered the rules.
fn hub_routes(hub: &Hub, changed: impl Fn() + Clone + Send + Sync + 'static) -> Router {
    let (watched, ruled) = (hub.clone(), hub.clone());
    let change_rules = async move |body: Bytes| {
        let (change, before) = (parse_body(&body)?, peek(&ruled).rules);
        ruled.with(|coordinator, _| coordinator.change_rules(change))?;
        let state = peek(&ruled);
        if state.rules != before {
            changed();
        }
        Ok::<_, Failure>(Json(state))
    };
    Router::new()
        .route("/v1/state", get(async move || Json(peek(&watched))))
        .route("/v1/rules", put(change_rules))
}
