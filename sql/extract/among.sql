-- Keeps the records of some clusters. This expression is true for a record that meets the study's
-- {condition}, and whose {cluster} has one of these {labels}.
--
-- Example: with the labels 'A' and 'B', a record of hospital C is left out.
{condition} AND ({cluster}::VARCHAR COLLATE "binary") IN ({labels})
