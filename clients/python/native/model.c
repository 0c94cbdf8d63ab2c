/* Shapes and models, each in a capsule that frees it. */
#include "native.h"

#include <math.h>

static const char SHAPE[] = "kalpha.shape", MODEL[] = "kalpha.model";

static void destroy_shape(PyObject *capsule)
{
    ka_shape_destroy(PyCapsule_GetPointer(capsule, SHAPE));
}

static bool define_line(ka_line *line, const char *name, PyObject *components)
{
    ka_lorentzian parts[KA_MAX_COMPONENTS];
    Py_ssize_t count = PyTuple_GET_SIZE(components);
    for (Py_ssize_t i = 0; i < count && i < KA_MAX_COMPONENTS; i++)
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(components, i), "ddd", &parts[i].center_ev,
                              &parts[i].lorentz_fwhm_ev, &parts[i].area))
            return false;
    const char *problem = ka_line_define(line, name, parts, (size_t)count);
    if (problem)
        PyErr_Format(PyExc_ValueError, "line: %s", problem);
    return !problem;
}

PyObject *ka_python_shape_new(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    const char *name;
    PyObject *components = NULL;
    ka_line defined;
    if (!PyArg_ParseTuple(arguments, "s|O!", &name, &PyTuple_Type, &components) ||
        (components && !define_line(&defined, name, components)))
        return NULL;
    const ka_line *line = components ? &defined : ka_line_find(name);
    if (!line)
        Py_RETURN_NONE;
    ka_shape *shape = ka_shape_new(line);
    PyObject *capsule = shape ? PyCapsule_New(shape, SHAPE, destroy_shape) : PyErr_NoMemory();
    if (!capsule) {
        ka_shape_destroy(shape);
        return NULL;
    }
    return Py_BuildValue("NsddddO", capsule, line->name, line->peak_ev, line->low_ev, line->high_ev,
                         line->bin_width_ev, ka_line_is_approximate(line) ? Py_True : Py_False);
}

const ka_python_model *ka_python_model_of(PyObject *capsule)
{
    return PyCapsule_GetPointer(capsule, MODEL);
}

static void free_model(ka_python_model *model)
{
    ka_debiaser_destroy(model->debiaser);
    ka_line_model_destroy(model->model);
    Py_XDECREF(model->shapes);
    PyMem_Free(model);
}

static void destroy_model(PyObject *capsule)
{
    free_model(PyCapsule_GetPointer(capsule, MODEL));
}

static bool add_shapes(ka_python_model *model)
{
    model->shape = PyCapsule_GetPointer(PyTuple_GetItem(model->shapes, 0), SHAPE);
    if (!model->shape)
        return false;
    if (!(model->model = ka_line_model_new(model->shape, &model->options)))
        return PyErr_NoMemory();
    for (Py_ssize_t i = 1; i < PyTuple_GET_SIZE(model->shapes); i++) {
        const ka_shape *neighbour = PyCapsule_GetPointer(PyTuple_GET_ITEM(model->shapes, i), SHAPE);
        if (!neighbour)
            return false;
        if (ka_line_model_add_neighbour(model->model, neighbour) < 0)
            return PyErr_Format(PyExc_ValueError, "neighbours: a model takes at most %zd", i - 1);
    }
    return true;
}

/* Each setting is (parameter, value); a value of NaN sets the parameter free. */
static bool set_parameters(ka_python_model *model, PyObject *settings)
{
    ka_fit_options *options = &model->options;
    for (Py_ssize_t i = 0; i < PyTuple_GET_SIZE(settings); i++) {
        int parameter;
        double value;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(settings, i), "id", &parameter, &value))
            return false;
        if (!ka_line_model_set(model->model, parameter, value, isnan(value) ? INFINITY : 0))
            return PyErr_Format(PyExc_ValueError, "hold: the model has no such neighbour");
        options->tail |= parameter == KA_TAIL_FRACTION;
        options->free_scale |= parameter == KA_SCALE;
        options->sloped_background |= parameter == KA_BACKGROUND_SLOPE;
        if (parameter < KA_PARAMETER_COUNT && !isnan(value)) {
            options->held[parameter] = true;
            options->held_value[parameter] = value;
        }
    }
    return true;
}

PyObject *ka_python_model_new(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *shapes, *settings;
    int method, interval, debias;
    double min_counts;
    if (!PyArg_ParseTuple(arguments, "O!O!idpp", &PyTuple_Type, &shapes, &PyTuple_Type, &settings, &method,
                          &min_counts, &interval, &debias))
        return NULL;
    ka_python_model *model = PyMem_Calloc(1, sizeof *model);
    if (!model)
        return PyErr_NoMemory();
    model->options =
        (ka_fit_options){.method = (ka_method)method, .min_counts = min_counts, .skip_interval = !interval};
    Py_INCREF(shapes);
    model->shapes = shapes;
    PyObject *capsule = NULL;
    if (debias && !(model->debiaser = ka_debiaser_new()))
        PyErr_NoMemory();
    else if (add_shapes(model) && set_parameters(model, settings))
        capsule = PyCapsule_New(model, MODEL, destroy_model);
    if (!capsule)
        free_model(model);
    return capsule;
}
