//! What can be said about a path without knowing which server will read it.
//!
//! Servers differ on `;`, `\`, `//`, `%2F`, trailing dots, case and much else. Kith imitates none
//! of them. It reads a path only as far as it is made of ordinary characters, and takes it that
//! the rest could mean anything, except that it must not be able to climb back out.

use icu_normalizer::ComposingNormalizerBorrowed;
use percent_encoding::percent_decode_str;

/// A path may be decoded once by each server that it passes through.
const MAX_DECODINGS: usize = 4;

/// The start of a path that every server reads alike.
pub(super) struct KnownStart {
    /// Decoded and in lower case.
    text: String,
    is_whole_path: bool,
}

impl KnownStart {
    /// `None` if the path is malformed, or if its end could undo its start.
    pub(super) fn of(raw_path: &str) -> Option<Self> {
        if has_broken_escape(raw_path) || may_climb(raw_path) {
            return None;
        }
        let mut text = String::new();
        let mut segments = raw_path.split('/').skip(1).peekable();
        let mut is_whole_path = true;
        while is_whole_path && let Some(segment) = segments.next() {
            let name = fold(&percent_decode_str(segment).decode_utf8_lossy());
            let known = ordinary_start(&name);
            text.extend(["/", known]);
            let is_double_slash = name.is_empty() && segments.peek().is_some();
            is_whole_path = known == name && !is_double_slash;
        }
        Some(Self {
            text,
            is_whole_path,
        })
    }

    /// Whether any server might place the path at or below `base`.
    pub(super) fn may_be_below(&self, base: &str) -> bool {
        let base = base.to_ascii_lowercase();
        is_below(&self.text, &base) || (!self.is_whole_path && base.starts_with(&self.text))
    }
}

pub(super) fn is_below(path: &str, base: &str) -> bool {
    path.strip_prefix(base)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// A segment up to the first character that a server might drop, or take for the end of a name.
fn ordinary_start(name: &str) -> &str {
    for (at, c) in name.char_indices() {
        let (before, from_here) = name.split_at(at);
        let precedes_word = from_here.chars().nth(1).is_some_and(char::is_alphanumeric);
        let is_ordinary = match c {
            '-' | '_' | '@' | '!' | '$' | '&' | '\'' | ',' | '=' | '[' | ']' => true,
            // Some servers trim these from the ends of a name.
            '.' => precedes_word,
            ' ' | '+' => precedes_word && !before.is_empty(),
            // On Windows, `admini~1` is `administration`.
            '~' => before.is_empty(),
            _ if c.is_ascii() => c.is_ascii_alphanumeric(),
            _ => !c.is_whitespace() && !may_be_ignored(c),
        };
        if !is_ordinary {
            return before;
        }
    }
    name
}

/// Invisible characters that some file systems skip, and the dot that lower-casing `İ` leaves.
fn may_be_ignored(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{307}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}'
        | '\u{2060}'..='\u{206f}' | '\u{feff}')
}

/// Makes one of the spellings that a server may take for the same, such as `S`, `ſ` and `ｓ`.
fn fold(text: &str) -> String {
    let normal = ComposingNormalizerBorrowed::new_nfkc().normalize(text);
    normal.to_uppercase().to_lowercase()
}

fn has_broken_escape(raw_path: &str) -> bool {
    raw_path.split('%').skip(1).any(|after| {
        let digits = after.as_bytes().get(..2);
        !digits.is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
    })
}

/// A browser resolves `..` before it sends a path, so no ordinary request has anything like it.
/// Bytes that are not text count too, because `%C0%AE` is a dot to a careless decoder.
fn may_climb(raw_path: &str) -> bool {
    let mut path = raw_path.to_owned();
    for _ in 0..MAX_DECODINGS {
        let decoded = fold(&percent_decode_str(&path).decode_utf8_lossy());
        if decoded == path {
            let is_not_text = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
            return path.contains(is_not_text) || path.split(['/', '\\']).any(resembles_parent);
        }
        path = decoded;
    }
    true
}

fn resembles_parent(segment: &str) -> bool {
    let name = segment.split([';', '?', '#', ':']).next();
    let name = name.unwrap_or_default();
    name.matches('.').count() > 1 && !name.contains(char::is_alphanumeric)
}
