"""Makes an optimizer anew from the record: after an update, a retraction, an import or an upgrade."""
