-- Makes {schema} the one that plain table names are looked up in.
USE {schema};
