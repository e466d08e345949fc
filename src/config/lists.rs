//! Lists as people type them: in a form, in a flag, or as one string of the file.
//!
//! A comma is legal in a URI and in a group's name, so double quotes keep an item whole.

const SEPARATORS: [char; 2] = [',', ';'];

/// What is between the double quotes, if `text` is one quoted item.
pub(crate) fn quoted(text: &str) -> Option<&str> {
    let inner = text.strip_prefix('"')?.strip_suffix('"')?;
    (!inner.is_empty() && !inner.contains('"')).then_some(inner)
}

/// Splits at each separator that is outside double quotes, and drops the empty items.
pub(crate) fn split(text: &str, is_separator: impl Fn(char) -> bool) -> Vec<String> {
    // A quote without its partner is part of a name.
    let has_pairs = text.matches('"').count().is_multiple_of(2);
    let mut in_quotes = false;
    let items = text.split(|c| {
        in_quotes ^= has_pairs && c == '"';
        !in_quotes && is_separator(c)
    });
    (items.map(str::trim).filter(|item| !item.is_empty()))
        .map(|item| quoted(item).unwrap_or(item).to_owned())
        .collect()
}

/// Words with spaces or commas between them, as scopes are written.
pub(crate) fn words(text: &str) -> Vec<String> {
    split(text, |c| c == ',' || c.is_whitespace())
}

/// Splits URIs at spaces, commas or semicolons. A comma separates only if another URI follows it.
/// Inside a query that URI could be a parameter's value, so such text is refused as ambiguous.
pub(crate) fn uris(text: &str) -> Result<Vec<String>, String> {
    let mut uris = Vec::new();
    for word in text.split_whitespace() {
        let mut rest = word.trim_matches(SEPARATORS);
        if let Some(uri) = quoted(rest) {
            uris.push(uri.to_owned());
            continue;
        }
        while let Some((uri, others)) = split_before_uri(rest) {
            if uri.contains('?') {
                return Err(format!(
                    "{word:?} could be one URI or several. Put a space between URIs, or put a \
                     single one in double quotes"
                ));
            }
            uris.push(uri.to_owned());
            rest = others;
        }
        uris.extend((!rest.is_empty()).then(|| rest.to_owned()));
    }
    Ok(uris)
}

/// Whether one of a client's lists has an item that was probably meant as several. JSON and TOML
/// have lists of their own and such an item is legal, so this is cause for a warning only.
pub(crate) fn has_joined_items(field: &str, list: &serde_json::Value) -> bool {
    let mut items = (list.as_array().into_iter().flatten()).filter_map(|item| item.as_str());
    match field {
        "redirect_uris" | "post_logout_redirect_uris" | "forward_auth_urls" | "resources" => {
            items.any(|uri| split_before_uri(uri).is_some() || uri.ends_with(SEPARATORS))
        }
        "scopes" | "allowed_groups" | "groups_filter" | "roles" => {
            items.any(|name| name.contains(SEPARATORS))
        }
        _ => false,
    }
}

fn split_before_uri(text: &str) -> Option<(&str, &str)> {
    let starts_with_scheme = |text: &str| {
        let is_in_scheme = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
        text.starts_with(|c: char| c.is_ascii_alphabetic())
            && text.trim_start_matches(is_in_scheme).starts_with(":/")
    };
    (text.match_indices(SEPARATORS))
        .map(|(at, _)| (&text[..at], &text[at + 1..]))
        .find(|(_, after)| starts_with_scheme(after))
}
