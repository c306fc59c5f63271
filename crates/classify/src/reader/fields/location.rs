//! Where in a request an error applies.

use std::borrow::Cow;

/// How many lists and maps deep a field's errors are looked for.
const MAX_NESTING: usize = 16;
/// How many steps of a path are kept.
const MAX_STEPS: usize = 32;
/// The length of a path, which each error under it repeats.
const MAX_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    Body,
    /// In the query, the path or a cookie.
    Parameter,
    Header,
}

impl Place {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "body" | "json" | "form" | "formData" | "payload" => Self::Body,
            "query" | "querystring" | "path" | "params" | "parameter" | "cookie" | "cookies" => {
                Self::Parameter
            }
            "header" | "headers" => Self::Header,
            _ => return None,
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Location<'a> {
    pub(super) place: Option<Place>,
    steps: Vec<Cow<'a, str>>,
    nesting: usize,
}

impl PartialEq for Location<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.place, &self.steps) == (other.place, &other.steps)
    }
}

impl<'a> Location<'a> {
    pub(super) fn of(place: Place) -> Self {
        Self { place: Some(place), steps: Vec::new(), nesting: 1 }
    }

    pub(super) fn is_root(&self) -> bool {
        self.steps.is_empty()
    }

    pub(super) fn is_stated(&self) -> bool {
        self.place.is_some() || !self.is_root()
    }

    pub(super) fn is_too_deep(&self) -> bool {
        self.nesting > MAX_NESTING
    }

    /// The same location, for a value that is nested one level deeper.
    pub(super) fn unchanged(&self) -> Self {
        Self { nesting: self.nesting + 1, ..self.clone() }
    }

    /// The same path in `place`, if that is known.
    pub(super) fn in_place(&self, place: Option<Place>) -> Self {
        Self { place: place.or(self.place), ..self.clone() }
    }

    /// The root of the same place.
    pub(super) fn root(&self) -> Self {
        Self { place: self.place, steps: Vec::new(), nesting: self.nesting + 1 }
    }

    pub(super) fn item(&self, index: usize) -> Self {
        self.step(index.to_string().into())
    }

    /// One step further, whatever characters `step` has.
    pub(super) fn step(&self, step: Cow<'a, str>) -> Self {
        let mut next = self.unchanged();
        next.push(step);
        next
    }

    pub(super) fn push(&mut self, step: Cow<'a, str>) {
        if self.steps.len() < MAX_STEPS {
            let used: usize = self.steps.iter().map(|step| step.len()).sum();
            self.steps.push(if used + step.len() > MAX_BYTES { "…".into() } else { step });
        }
    }

    /// Further along a path such as `items[0].qty`, `$.items.0.qty` or `#/items/0/qty`.
    pub(super) fn child(&self, path: &'a str) -> Self {
        let mut next = self.unchanged();
        if let Some(pointer) = path.trim_start_matches('#').strip_prefix('/') {
            let unescaped = |step: &'a str| match step.contains('~') {
                true => step.replace("~1", "/").replace("~0", "~").into(),
                false => Cow::Borrowed(step),
            };
            let steps = pointer.split('/').filter(|step| !step.is_empty());
            steps.for_each(|step| next.push(unescaped(step)));
        } else if matches!(self.place, Some(Place::Parameter | Place::Header)) && !path.is_empty() {
            next.push(path.into());
        } else {
            let steps = path.split(['.', '[', ']']).filter(|step| !matches!(*step, "" | "$" | "#"));
            steps.for_each(|step| next.push(step.into()));
        }
        next
    }

    /// Its name for people, which is empty for an error of the request as a whole.
    pub(super) fn name(&self) -> String {
        match self.place {
            Some(Place::Body) if self.is_root() => "body".into(),
            _ => self.steps.join("."),
        }
    }

    /// Its JSON pointer, with each step as `clean` leaves it.
    pub(super) fn pointer(&self, clean: impl Fn(&str) -> String) -> String {
        let escaped = |step: &Cow<'_, str>| clean(step).replace('~', "~0").replace('/', "~1");
        self.steps.iter().flat_map(|step| ["/".to_owned(), escaped(step)]).collect()
    }
}
