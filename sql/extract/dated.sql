-- An expression: whether a record meets the {condition} and has a {time}.
{condition} AND isfinite({time})
