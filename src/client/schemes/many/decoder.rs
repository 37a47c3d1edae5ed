//! Decodes every slot of every section, wanted or not.

use vsum_engine::unstable::bulk::{BATCH_BYTES, Buffer, EngineExt, Write};

use super::{Method, Section, Sections};
use crate::{
    Result,
    client::{
        answers::{Expected, Feed, Window, WindowDecoder},
        parameters::Parameters,
        schemes::download,
    },
};

pub(in crate::client) struct SectionDecoder {
    sections: Vec<Section>,
    need: usize,
    /// Decodes one group from its rounds. There is none if the whole store is fetched.
    of_group: Option<Box<dyn WindowDecoder>>,
    /// Decodes messages that are sent as they are stored.
    of_stored: Box<dyn WindowDecoder>,
    rows: Buffer,
}

impl SectionDecoder {
    pub fn new(sections: &Sections, parameters: &Parameters) -> Self {
        let fetcher = sections.source.fetcher();
        Self {
            sections: sections.all.clone(),
            need: parameters.code.need(),
            of_group: fetcher.map(|own| own.decoder(parameters, &vec![false; own.rounds()])),
            of_stored: download::decoder(&parameters.code),
            rows: Buffer::default(),
        }
    }

    /// Decodes a window that is `width` bytes wide. `take` is given the place of a fetched message,
    /// the index of a stripe, and that stripe's rows of the messages from there on.
    pub fn decode(
        &mut self,
        (&Expected { engine, tag_keys, .. }, feed): (&Expected, &mut Feed),
        width: usize,
        take: &mut dyn FnMut(usize, usize, &[u8]),
    ) -> Result<()> {
        let mut first = 0;
        for section in &self.sections {
            let (decoder, at_once) = match &mut self.of_group {
                Some(decoder) if section.method != Method::Whole => (decoder, section.lanes),
                _ => (&mut self.of_stored, BATCH_BYTES.div_ceil(width)),
            };
            let end = first + section.slots() * section.lanes;
            for place in (first..end).step_by(at_once) {
                engine.check_cancelled()?;
                let width = at_once.min(end - place) * width;
                let rows = self.rows.reuse(self.need * width);
                let stripes = &mut rows.chunks_mut(width).collect::<Vec<_>>();
                let write = Write::Replace;
                decoder.decode(feed, Window { engine, width, stripes, write, tag_keys })?;
                stripes.iter().enumerate().for_each(|(stripe, rows)| take(place, stripe, rows));
            }
            first = end;
        }
        Ok(())
    }
}
