/* The module's table of functions, and libkalpha's names. */
#include "native.h"

static const char *line_name(int index)
{
    const ka_line *line = ka_line_at((size_t)index);
    return line ? line->name : NULL;
}

static const char *method_name(int index)
{
    return index < KA_METHOD_COUNT ? ka_method_name((ka_method)index) : NULL;
}

/* The names from index 0 up to the first NULL. */
static PyObject *list_names(const char *(*name_at)(int index))
{
    PyObject *names = PyList_New(0);
    for (int i = 0; names && name_at(i); i++) {
        PyObject *name = PyUnicode_FromString(name_at(i));
        if (!name || PyList_Append(names, name) < 0)
            Py_CLEAR(names);
        Py_XDECREF(name);
    }
    return names;
}

/* Takes over the reference to `value`, which may be NULL after an error. */
static bool add(PyObject *module, const char *name, PyObject *value)
{
    bool added = value && PyObject_SetAttrString(module, name, value) == 0;
    Py_XDECREF(value);
    return added;
}

static PyMethodDef functions[] = {{"shape", ka_python_shape_new, METH_VARARGS, NULL},
                                  {"model", ka_python_model_new, METH_VARARGS, NULL},
                                  {"grid", ka_python_grid, METH_O, NULL},
                                  {"fit", ka_python_fit, METH_VARARGS, NULL},
                                  {"expected", ka_python_expected, METH_O, NULL},
                                  {0}};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "kalpha._native", .m_size = -1,
                                 .m_methods = functions};

PyMODINIT_FUNC PyInit__native(void);

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module &&
        !(add(module, "FIELDS", ka_python_fields_init()) && add(module, "LINES", list_names(line_name)) &&
          add(module, "METHODS", list_names(method_name)) &&
          add(module, "PARAMETERS", list_names(ka_line_parameter_name)) &&
          add(module, "MAX_BINS", PyLong_FromLong(KA_MAX_BINS))))
        Py_CLEAR(module);
    return module;
}
