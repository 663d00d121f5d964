//! Folds case and accents, so that a search finds a name however it was typed.

use unicode_normalization::UnicodeNormalization;

/// `text` in lower case and without accents, for searching.
pub fn fold_for_search(text: &str) -> String {
    let mut folded = String::with_capacity(text.len());
    for c in text.nfkd().flat_map(char::to_lowercase) {
        match c {
            _ if unicode_normalization::char::is_combining_mark(c) => {}
            // Letters that Unicode does not decompose.
            'ß' => folded.push_str("ss"),
            'œ' => folded.push_str("oe"),
            'æ' => folded.push_str("ae"),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' => folded.push('d'),
            'ı' => folded.push('i'),
            '’' => folded.push('\''),
            _ if c.is_control() => folded.push(' '),
            _ => folded.push(c),
        }
    }
    folded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn search_ignores_case_and_accents() {
        assert_eq!(fold_for_search("CHÂTEAU d’Œil Weißer"), "chateau d'oeil weisser");
    }
}
