//! Rewords what serde says of a value that does not fit, for the person who wrote the value.
//!
//! serde names Rust's types and quotes the value, which may be a password. The sentences made here
//! name the field and what it takes.

/// "`field` must be a list", or `None` if `message` is not one of serde's own.
pub(crate) fn describe_mismatch(field: Option<&str>, message: &str) -> Option<String> {
    let named = |name: &str| format!("`{:.64}`", name.escape_debug().to_string());
    let subject = field.map_or("the value".to_owned(), named);
    let inner = |prefix| Some(named(message.strip_prefix(prefix)?.split('`').next()?));
    let expected = message.rsplit_once(", expected ").map(|(_, what)| what);
    if let Some(name) = inner("missing field `") {
        return Some(format!("{name} is missing"));
    }
    if let Some(name) = inner("duplicate field `") {
        return Some(format!("{name} is given twice"));
    }
    if let Some(name) = inner("unknown field `") {
        let choices = expected.map(|known| format!("; use {known}"));
        let choices = choices.unwrap_or_default();
        return Some(format!("{name} is not known here{choices}"));
    }
    let starts = |openings: &[&str]| openings.iter().any(|words| message.starts_with(words));
    let wanted = if starts(&["invalid type: ", "invalid value: ", "unknown variant `"]) {
        in_plain_words(expected?)
    } else if starts(&["invalid digit", "cannot parse integer", "number too large"]) {
        in_plain_words("u64")
    } else if starts(&["provided string was not `true`"]) {
        in_plain_words("a boolean")
    } else {
        return None;
    };
    Some(format!("{subject} must be {wanted}"))
}

/// "not valid JSON at line 2, column 7: trailing comma", for an error in parsing `text`.
pub(crate) fn describe_json_syntax(error: &serde_json::Error, text: &str) -> String {
    let (line, column, message) = (error.line(), error.column(), error.to_string());
    let cause = match message.split(" at line ").next() {
        _ if text.trim().is_empty() => return "empty".to_owned(),
        _ if error.is_eof() => "it ends before a quote or bracket is closed",
        Some("expected value" | "expected ident" | "key must be a string") | None => {
            "a name or a value should be here, with text in plain double quotes and no comments"
        }
        Some(cause) => cause,
    };
    let content = text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
    let hint = typing_hint(content);
    format!("not valid JSON at line {line}, column {column}: {cause}{hint}")
}

fn in_plain_words(expected: &str) -> &str {
    match expected {
        "a sequence" => "a list, in square brackets",
        "a boolean" => "true or false, without quotes",
        "u8" | "u16" | "u32" | "u64" | "usize" => {
            "a whole number that is not negative or too large"
        }
        "path string" | "string or map" | "variant identifier" => "a string",
        _ if expected == "a map" || expected.starts_with("struct ") => "a set of keys and values",
        _ => expected,
    }
}

/// Word processors and web pages put in characters that look like those of TOML and JSON.
pub(super) fn typing_hint(line: &str) -> &'static str {
    let code = line.split('#').next().unwrap_or_default();
    if code.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        " (the line has curly quotes: use plain ones)"
    } else if code.contains(['\u{a0}', '\u{200b}', '\u{202f}', '\u{feff}']) {
        " (the line has a no-break or invisible space: type it again)"
    } else {
        ""
    }
}
