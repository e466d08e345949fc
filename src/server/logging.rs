//! Log lines, as text or JSON, each naming the request that caused it.
//!
//! The request is a task-local value and not a tracing span, so a request that logs nothing costs
//! nothing.

use std::fmt::{self, Write};
use std::net::IpAddr;

use axum::http::HeaderValue;
use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use super::Error;
use crate::config::{Log, LogFormat};

/// A longer value is truncated, so that a caller cannot fill the disk through a value that it
/// controls.
const MAX_VALUE_BYTES: usize = 2048;

tokio::task_local! {
    pub(super) static REQUEST: RequestTag;
}

pub(super) struct RequestTag {
    pub(super) id: HeaderValue,
    pub(super) address: IpAddr,
}

/// `KITH_LOG`, such as `info,kith::cluster=debug`, overrides the file's level.
pub(super) fn install(log: &Log) -> Result<(), Error> {
    let filter = (std::env::var("KITH_LOG")
        .ok()
        .filter(|filter| !filter.is_empty()))
    .unwrap_or_else(|| format!("error,kith={}", log.level));
    let filter: Targets = filter
        .parse()
        .map_err(|error| format!("KITH_LOG: {error}"))?;
    let lines = tracing_subscriber::fmt::layer()
        .log_internal_errors(false)
        .with_writer(std::io::stderr)
        .event_format(Lines(log.format));
    tracing_subscriber::registry()
        .with(filter)
        .with(lines)
        .try_init()?;
    std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
    Ok(())
}

struct Lines(LogFormat);

impl<S, N> FormatEvent<S, N> for Lines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut fields = Fields::default();
        event.record(&mut fields);
        // Outside a request there is nothing to add.
        let _ = REQUEST.try_with(|request| {
            fields.push("request_id", request.id.to_str().unwrap_or_default().into());
            if event.metadata().fields().field("address").is_none() {
                fields.push("address", request.address.to_string().into());
            }
        });
        let time = format!("{:.3}", jiff::Timestamp::now());
        let (level, target) = (event.metadata().level(), event.metadata().target());
        match self.0 {
            LogFormat::Json => {
                let own = [
                    ("timestamp", &*time),
                    ("level", level.as_str()),
                    ("target", target),
                ];
                let line: Map<_, _> = (fields.values.into_iter())
                    .chain(own.map(|(name, value)| (name, value.into())))
                    .chain([("message", fields.message.into())])
                    .map(|(name, value)| (name.to_owned(), value))
                    .collect();
                writeln!(out, "{}", Value::Object(line))
            }
            LogFormat::Text => {
                write!(out, "{time} {level:>5} ")?;
                write_on_one_line(&mut out, &fields.message)?;
                for (name, value) in &fields.values {
                    write!(out, " {name}=")?;
                    match value.as_str() {
                        Some(text) if is_one_word(text) => out.write_str(text)?,
                        _ => write_on_one_line(&mut out, &value.to_string())?,
                    }
                }
                writeln!(out)
            }
        }
    }
}

fn is_one_word(text: &str) -> bool {
    !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_ascii_graphic() && c != '"' && c != '=')
}

/// Escapes control characters, so that logged text cannot forge a line or send commands to a
/// terminal.
fn write_on_one_line(out: &mut impl Write, text: &str) -> fmt::Result {
    text.chars().try_for_each(|c| match c {
        c if c.is_control() => write!(out, "{}", c.escape_default()),
        c => out.write_char(c),
    })
}

#[derive(Default)]
struct Fields {
    message: String,
    values: Vec<(&'static str, Value)>,
}

impl Fields {
    fn push(&mut self, name: &'static str, value: Value) {
        self.values.push((name, value));
    }
}

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, text: &str) {
        let text = text
            .get(..text.floor_char_boundary(MAX_VALUE_BYTES))
            .unwrap_or_default();
        match field.name() {
            "message" => self.message = text.to_owned(),
            name => self.push(name, text.into()),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let text = format!("{value:?}");
        // The quotes that `Debug` puts around a string are not part of its value.
        let unquoted = serde_json::from_str::<String>(&text).ok();
        self.record_str(field, &unquoted.unwrap_or(text));
    }

    fn record_u64(&mut self, field: &Field, number: u64) {
        self.push(field.name(), number.into());
    }

    fn record_i64(&mut self, field: &Field, number: i64) {
        self.push(field.name(), number.into());
    }

    fn record_bool(&mut self, field: &Field, flag: bool) {
        self.push(field.name(), flag.into());
    }
}
