//! RFC 6901 JSON pointers, parsed once so that following one allocates nothing.

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Pointer {
    text: String,
    /// The steps, or what the text must do to be a pointer.
    steps: Result<Vec<Step>, &'static str>,
}

/// One move down a document: by `name` in an object, by `index` in an array.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Step {
    pub(super) name: String,
    pub(super) index: Option<usize>,
}

impl Pointer {
    pub(super) fn new(text: &str) -> Self {
        let mut tokens = text.split('/');
        let steps = match tokens.next() {
            Some("") => tokens.map(Step::parse).collect(),
            _ => Err("start with '/', as in \"/address/city\""),
        };
        let text = text.to_owned();
        Self { text, steps }
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    /// Gives `None` for a malformed pointer.
    pub(super) fn steps(&self) -> Option<&[Step]> {
        self.steps.as_deref().ok()
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        match self.steps {
            Ok(_) => Ok(()),
            Err(remedy) => Err(format!("the JSON pointer {:?} must {remedy}", self.text)),
        }
    }
}

impl Step {
    fn parse(token: &str) -> Result<Self, &'static str> {
        let mut after_tildes = token.split('~').skip(1);
        if !after_tildes.all(|rest| rest.starts_with(['0', '1'])) {
            return Err("write a '~' in a name as \"~0\", and a '/' as \"~1\"");
        }
        // An index has one spelling: no sign, and no leading zero.
        let index = token.parse::<usize>().ok();
        Ok(Self {
            name: token.replace("~1", "/").replace("~0", "~"),
            index: index.filter(|index| index.to_string() == token),
        })
    }
}
