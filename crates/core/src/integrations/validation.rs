//! The reports of garde and validator, as a 422 that lists the fields and none of their values.

use crate::{Fault, FieldError, rejection::public_text};

/// A body that is one long list can have an error in each item.
const MAX_FIELDS: usize = 1000;

#[cfg(feature = "garde")]
pub(super) fn garde(report: &garde::Report) -> Fault {
    let fields = report.iter().take(MAX_FIELDS).map(|(path, error)| {
        let pointer = crate::field::pointer_of(&public_text(&path.to_string()));
        FieldError::pointer(pointer, public_text(error.message()))
    });
    fields.fold(Fault::validation_error(), Fault::with_invalid_field)
}

#[cfg(feature = "validator")]
pub(super) mod validator {
    use validator::{ValidationError, ValidationErrors, ValidationErrorsKind};

    use super::{Fault, FieldError, MAX_FIELDS, public_text};
    use crate::field::pointer_step;

    pub(in crate::integrations) fn fault(errors: &ValidationErrors) -> Fault {
        let mut fields = Vec::new();
        collect(errors, "", &mut fields);
        fields
            .into_iter()
            .take(MAX_FIELDS)
            .fold(Fault::validation_error(), Fault::with_invalid_field)
    }

    fn collect(errors: &ValidationErrors, parent: &str, fields: &mut Vec<FieldError>) {
        // They come in a hash map's order.
        let mut named: Vec<_> = errors.errors().iter().collect();
        named.sort_by_key(|(name, _)| *name);
        for (name, found) in named {
            if fields.len() >= MAX_FIELDS {
                return;
            }
            let pointer = match &**name {
                // validator's names for a whole struct and a whole list.
                "__all__" | "_tmp_validator" => parent.to_owned(),
                name => parent.to_owned() + &pointer_step(name.trim_start_matches("r#")),
            };
            match found {
                ValidationErrorsKind::Struct(inner) => collect(inner, &pointer, fields),
                ValidationErrorsKind::List(items) => {
                    for (index, inner) in items {
                        collect(inner, &format!("{pointer}/{index}"), fields);
                    }
                }
                ValidationErrorsKind::Field(own) => fields.extend(own.iter().map(|error| {
                    FieldError::pointer(&*pointer, detail(error)).with_code(&*error.code)
                })),
            }
        }
    }

    /// validator has no default messages, and its `Display` prints the rejected value.
    fn detail(error: &ValidationError) -> String {
        const BOUNDS: [(&str, &str); 5] = [
            ("equal", "exactly"),
            ("min", "at least"),
            ("exclusive_min", "above"),
            ("max", "at most"),
            ("exclusive_max", "below"),
        ];
        if let Some(message) = &error.message {
            return public_text(message);
        }
        let bound = |(name, words): &(&str, &str)| {
            Some(format!("{words} {}", error.params.get(*name)?.as_number()?))
        };
        let bounds = BOUNDS.iter().filter_map(bound).collect::<Vec<_>>().join(" and ");
        match &*error.code {
            "length" if !bounds.is_empty() => format!("must have a length of {bounds}"),
            "range" if !bounds.is_empty() => format!("must be {bounds}"),
            "email" => "must be an email address".into(),
            "url" => "must be a URL".into(),
            "required" => "is required".into(),
            "must_match" => "does not match".into(),
            _ => "is not valid".into(),
        }
    }
}
